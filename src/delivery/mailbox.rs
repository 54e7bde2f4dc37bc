//! How other threads reach a shard. It is one queue, so views arrive in order with the publications.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Instant;

use hypergate_channels::{FeedId, Kind, Publication, Start, Subscriber, Topic, View};
use parking_lot::Mutex;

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
    Resync(FeedId),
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
    /// For each kind of publication, how many of the shard's tenants need it.
    interest: [AtomicUsize; Kind::COUNT],
    pub busy_nanos: AtomicU64,
}

impl Mailbox {
    pub fn send(&self, mail: Mail) {
        self.mail.lock().push(mail);
        self.run_queue.wake();
    }

    /// Sends it only if the shard has a subscriber for it.
    pub fn publish(&self, publication: &Arc<Publication>, timer: Option<&Arc<BlockTimer>>) {
        if self.wants(publication.kind()) {
            let (publication, _timer) = (publication.clone(), timer.cloned());
            self.send(Mail::Delivery(Delivery { publication, published_at: Instant::now(), _timer }));
        }
    }

    pub fn take(&self) -> Vec<Mail> {
        std::mem::take(&mut self.mail.lock())
    }

    /// A subscriber's interest is noted before its view is asked for, so it misses nothing that comes after the view.
    pub fn wants(&self, kind: Kind) -> bool {
        kind == Kind::Gap || self.interest[kind as usize].load(Ordering::Relaxed) > 0
    }

    pub fn set_interest(&self, kind: Kind, is_wanted: bool) {
        match is_wanted {
            true => self.interest[kind as usize].fetch_add(1, Ordering::Relaxed),
            false => self.interest[kind as usize].fetch_sub(1, Ordering::Relaxed),
        };
    }
}
