//! How other threads reach a shard. It is one queue, so views arrive in order with the publications.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Instant;

use hypergate_channels::{FeedId, Kind, Publication, Start, Subscriber, Topic, View};
use hypergate_core::Timing;
use parking_lot::Mutex;

use super::needs::Need;
use super::scheduler::RunQueue;
use crate::engine::{self, BlockTimer};
use crate::fairness::ShareId;

/// Never used twice on one shard, so a reply for a tenant that has ended cannot reach the key's next one.
pub type TenantId = u64;

#[derive(Clone)]
pub struct Delivery {
    pub publication: Arc<Publication>,
    pub published_at: Instant,
    pub _timer: Option<Arc<BlockTimer>>,
}

/// The book thread's answer to a request for a view.
pub struct Reply {
    pub purpose: Purpose,
    pub topic: Topic,
    pub start: Start,
    pub view: Result<View, engine::Error>,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Join(Subscriber),
    Resync(Timing, FeedId),
}

pub enum Mail {
    Delivery(Delivery),
    Reply(ShareId, TenantId, Box<Reply>),
    /// The books are lost for good.
    Lost,
}

#[derive(Default)]
pub struct Mailbox {
    /// The shard empties it between any two slices, so it stays short.
    mail: Mutex<Vec<Mail>>,
    pub run_queue: Arc<RunQueue>,
    /// For each need, how many of the shard's tenants have it.
    interest: [[AtomicUsize; Kind::COUNT]; 2],
    pub busy_nanos: AtomicU64,
    /// The views that its tenants have asked the book thread for, and that are not in the mail yet.
    pub awaited_views: AtomicUsize,
}

impl Mailbox {
    pub fn send(&self, mail: Mail) {
        self.mail.lock().push(mail);
        self.run_queue.wake();
    }

    /// Sends it only if the shard has a subscriber for it.
    pub fn publish(&self, publication: &Arc<Publication>, timer: Option<&Arc<BlockTimer>>) {
        if self.wants(publication) {
            let (publication, _timer) = (publication.clone(), timer.cloned());
            self.send(Mail::Delivery(Delivery { publication, published_at: Instant::now(), _timer }));
        }
    }

    pub fn take(&self) -> Vec<Mail> {
        std::mem::take(&mut self.mail.lock())
    }

    /// A subscriber's interest is noted before its view is asked for, so it misses nothing that comes after the view.
    fn wants(&self, publication: &Publication) -> bool {
        publication.kind() == Kind::Gap || Need::met_by(publication).any(|need| self.has_need(need))
    }

    /// Whether any of its subscribers waits for something that comes after a block's diffs.
    pub fn needs_rest_of_block(&self) -> bool {
        Kind::ALL.into_iter().any(|kind| {
            self.has_need(Need(Timing::Early, kind)) || kind.follows_diffs() && self.has_need(Need(Timing::Whole, kind))
        })
    }

    fn has_need(&self, need: Need) -> bool {
        self.interest(need).load(Ordering::Relaxed) > 0
    }

    fn interest(&self, Need(timing, kind): Need) -> &AtomicUsize {
        &self.interest[timing as usize][kind as usize]
    }

    pub fn set_interest(&self, need: Need, is_wanted: bool) {
        match is_wanted {
            true => self.interest(need).fetch_add(1, Ordering::Relaxed),
            false => self.interest(need).fetch_sub(1, Ordering::Relaxed),
        };
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn only_subscribers_of_whole_diffs_can_do_without_the_rest_of_a_block() {
        let mailbox = Mailbox::default();
        mailbox.set_interest(Need(Timing::Whole, Kind::Diffs), true);
        assert!(!mailbox.needs_rest_of_block());

        let later = [Kind::Orders, Kind::Fills, Kind::Mids].map(|kind| Need(Timing::Whole, kind));
        for need in later.into_iter().chain([Need(Timing::Early, Kind::Diffs)]) {
            mailbox.set_interest(need, true);
            assert!(mailbox.needs_rest_of_block());
            mailbox.set_interest(need, false);
        }
    }
}
