//! The two things that a hub can be in the middle of.

use std::sync::Arc;

use hypergate_core::Coin;

use super::index::{FeedId, Route};
use super::subscribers::Subscriber;
use crate::joiner::Replaced;
use crate::market::Start;
use crate::publication::Publication;
use crate::resume::Resume;
use crate::topic::{Topic, View};
use crate::touched::Touched;

/// A subscriber that is about to get its first messages.
pub struct Join {
    pub subscriber: Subscriber,
    pub topic: Topic,
    pub start: Start,
    pub view: View,
    /// Set if it has been catching up.
    pub resume: Option<Box<Resume>>,
    /// The subscription that ends as this one begins.
    pub replaces: Option<Member>,
}

/// A subscriber's place in a hub.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub(super) subscriber: Subscriber,
    pub(super) feed: FeedId,
}

pub struct Publishing {
    pub publication: Arc<Publication>,
    /// The mirrored coins that have yet to take the block.
    pub unapplied: Vec<Coin>,
    pub cursor: Route,
    /// How many more states may go out with this publication. The rest are put off.
    pub state_budget: usize,
    /// Whether the messages for named coins and users have been flushed.
    pub has_flushed: bool,
}

pub struct Greeter {
    pub feed: FeedId,
    /// `None` after a recovery, when all of the feed's subscribers are greeted.
    pub subscriber: Option<Subscriber>,
    pub start: Start,
    pub view: View,
    /// Until it has had the last blocks before the view.
    pub resume: Option<Box<Resume>>,
    pub touched: Touched,
    pub replaced: Option<Replaced>,
    pub step: usize,
}
