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
        let is_needed = |need| self.interest(need).load(Ordering::Relaxed) > 0;
        publication.kind() == Kind::Gap || Need::met_by(publication).any(is_needed)
    }

    /// Whether the shard is at work, and none of its subscribers waits for anything that comes after a block's diffs.
    pub fn is_busy_with_diffs_alone(&self) -> bool {
        let is_needed = |timing, kind| self.interest(Need(timing, kind)).load(Ordering::Relaxed) > 0;
        let can_wait = |kind| matches!(kind, Kind::Diffs | Kind::Sync | Kind::Delisted | Kind::Tick | Kind::Status);
        let is_awaited = |kind| is_needed(Timing::Early, kind) || is_needed(Timing::Whole, kind) && !can_wait(kind);
        !self.run_queue.is_asleep() && !Kind::ALL.into_iter().any(is_awaited)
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
    use std::task::{Context, Waker};

    use super::*;

    #[test]
    fn the_rest_of_a_block_can_wait_only_for_a_busy_shard_whose_subscribers_do_not_need_it() {
        let mailbox = Mailbox::default();
        mailbox.set_interest(Need(Timing::Whole, Kind::Diffs), true);
        assert!(mailbox.is_busy_with_diffs_alone());

        let later = [Kind::Orders, Kind::Fills, Kind::Mids].map(|kind| Need(Timing::Whole, kind));
        for need in later.into_iter().chain([Need(Timing::Early, Kind::Diffs)]) {
            mailbox.set_interest(need, true);
            assert!(!mailbox.is_busy_with_diffs_alone());
            mailbox.set_interest(need, false);
        }

        let sleep = std::pin::pin!(mailbox.run_queue.sleep());
        assert!(sleep.poll(&mut Context::from_waker(Waker::noop())).is_pending());
        assert!(!mailbox.is_busy_with_diffs_alone());
    }
}
