//! The context in which a channel sends a subscriber's first messages.

use std::any::Any;
use std::sync::Arc;

use hypergate_core::{Coin, Stamp};

use crate::market::Start;
use crate::message::{Deferred, Messages};
use crate::mirror::Mirror;
use crate::publication::Publication;
use crate::status::FeedStatus;
use crate::touched::Touched;

/// Where a view was taken.
pub struct Cut {
    /// The last block of which the books have anything.
    pub stamp: Stamp,
    /// The last block of which the topic's streams were published.
    pub events: Stamp,
    /// Those of the topic's books that wait for a snapshot.
    pub stale: Vec<Coin>,
    /// The block that the subscriber's books stay at for as long as it waits for a snapshot.
    pub had: Stamp,
}

/// The subscription that a new one replaces, and that has just ended.
pub struct Replaced {
    pub topic: Arc<dyn Any + Send + Sync>,
    /// Whether it had been sent exactly the blocks up to the cut. If so, its books need no first message.
    pub was_current: bool,
}

pub struct Joiner<'a> {
    pub start: &'a mut Start,
    pub cut: &'a Cut,
    pub replaced: Option<&'a Replaced>,
    /// How often `greet` has been called for this joiner before.
    pub step: usize,
    pub mirror: &'a mut Mirror,
    /// What the topic's early subscribers have had of the block that is under way.
    pub parts: &'a [Arc<Publication>],
    /// What the blocks that it missed did to its books.
    pub touched: &'a mut Touched,
    /// For the joiner.
    pub status: Option<Arc<FeedStatus>>,
    /// For the joiner.
    pub out: Messages,
    /// For the joiner, after `out`.
    pub deferred: Option<Deferred>,
    /// For those who had the topic already.
    pub others: Messages,
}

/// Whether a channel has more first messages to send.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Greeting {
    Done,
    More,
}

impl<'a> Joiner<'a> {
    /// The topic that this one replaces, and whether that was current.
    pub fn replaced<T: Any>(&self) -> Option<(&'a T, bool)> {
        self.replaced.and_then(|replaced| Some((replaced.topic.downcast_ref()?, replaced.was_current)))
    }
}
