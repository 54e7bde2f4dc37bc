//! The one index of subscribers: by topic, and by what a publication can be about.
//!
//! Its topics are in B-trees. A hash map of millions would stop the thread, and so other keys, each time that it grew.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::fast::RandomState;
use hypergate_core::book::Lease;
use hypergate_core::{Coin, Height, Stamp};
use indexmap::IndexMap;

use super::subscribers::{Sink, Subscriber};
use crate::message::Message;
use crate::publication::{Kind, Publication, Subject};
use crate::topic::Topic;

/// Never used twice in one hub.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FeedId(u64);

/// A topic, and whether its messages end with their height.
pub type FeedKey = (Topic, bool);

/// The subscribers who get the same frames.
pub struct Feed {
    pub key: FeedKey,
    /// Each with the last block that it had when it joined, which may be ahead of ours. They lie side by side in
    /// memory, since every message goes through them all.
    pub subscribers: IndexMap<Subscriber, Height, RandomState>,
    pub state: Box<dyn Any>,
    pub leases: Vec<Lease>,
    /// The books were reset, and it waits for a new view. Until then it gets nothing.
    pub is_stale: bool,
    /// Those of its books that wait for a snapshot, if it can be resumed.
    pub stale_coins: Vec<Coin>,
    /// It has states to send, and is in one of the hub's queues.
    pub is_queued: bool,
    /// The number of the last publication that reached it. One can be about several of its subjects.
    pub last_publication: u64,
}

impl Feed {
    /// Also frees the room that a crowd has left behind, for which no key is charged.
    pub fn remove(&mut self, subscriber: Subscriber) {
        self.subscribers.swap_remove(&subscriber);
        if 4 * self.subscribers.len() < self.subscribers.capacity() {
            self.subscribers.shrink_to(2 * self.subscribers.len());
        }
    }

    /// See [`Sink::keep_holding`]. `None` ends the hold.
    pub fn hold(&self, at: Option<Stamp>, sink: &mut impl Sink) {
        for &subscriber in self.subscribers.keys() {
            match at {
                Some(stamp) => sink.keep_holding(subscriber, stamp),
                None => sink.hold(subscriber, None),
            }
        }
    }

    /// To those who do not have the block yet.
    pub fn send(&self, messages: &[Message], height: Height, sink: &mut impl Sink) {
        for message in messages {
            let message = if self.subscribers.len() > 2 { &message.local() } else { message };
            let due = self.subscribers.iter().filter(|&(_, &has)| has < height);
            sink.send_all(due.map(|(&subscriber, _)| subscriber), message);
        }
    }
}

/// A place in the index.
pub type Route = (Kind, Subject, FeedId);

#[derive(Default)]
pub struct Index {
    feeds: BTreeMap<FeedId, Feed>,
    /// The feeds that a new subscriber may join.
    open: BTreeMap<FeedKey, FeedId>,
    routes: BTreeSet<Route>,
    last_id: FeedId,
}

impl Index {
    pub fn is_empty(&self) -> bool {
        self.feeds.is_empty()
    }

    pub fn get_mut(&mut self, id: FeedId) -> Option<&mut Feed> {
        self.feeds.get_mut(&id)
    }

    pub fn find_or_add(&mut self, key: FeedKey) -> FeedId {
        if let Some(&id) = self.open.get(&key) {
            return id;
        }
        self.last_id.0 += 1;
        let id = self.last_id;
        self.routes.extend(routes(&key, id));
        self.open.insert(key.clone(), id);
        let feed = Feed {
            state: key.0.0.new_state(),
            key,
            subscribers: IndexMap::default(),
            leases: Vec::new(),
            is_stale: false,
            stale_coins: Vec::new(),
            is_queued: false,
            last_publication: 0,
        };
        self.feeds.insert(id, feed);
        id
    }

    /// Whether new subscribers of its topic join this feed. If not, they get one of their own.
    pub fn set_open(&mut self, id: FeedId, is_open: bool) {
        let Some(feed) = self.feeds.get(&id) else { return };
        if is_open {
            self.open.entry(feed.key.clone()).or_insert(id);
        } else if self.open.get(&feed.key) == Some(&id) {
            self.open.remove(&feed.key);
        }
    }

    pub fn remove(&mut self, id: FeedId) {
        self.set_open(id, false);
        for route in self.feeds.remove(&id).iter().flat_map(|feed| routes(&feed.key, id)) {
            self.routes.remove(&route);
        }
    }

    /// The first route that the publication matches, from `cursor` on. It moves the cursor past that route.
    ///
    /// The routes and the publication's subjects are both sorted, and each side skips ahead to the other. So the work
    /// follows the shorter of the two: a million watched wallets cost no more than the block's own users.
    pub fn next_match(&self, publication: &Publication, cursor: &mut Route) -> Option<(Subject, FeedId)> {
        loop {
            let (kind, subject, id) = self.routes.range(&*cursor..).next().filter(|(kind, ..)| *kind == cursor.0)?;
            let next = publication.content.first_subject_from(subject);
            if next == *subject {
                *cursor = (*kind, next.clone(), FeedId(id.0 + 1));
                return Some((next, *id));
            }
            *cursor = (*kind, next, FeedId::default());
        }
    }
}

fn routes((topic, wants_heights): &FeedKey, id: FeedId) -> Vec<Route> {
    let subjects = topic.0.subjects();
    let of_kind = |&kind: &Kind| match kind {
        Kind::Sync | Kind::Delisted | Kind::Tick => vec![(kind, Subject::Any, id)],
        _ => subjects.iter().map(|subject| (kind, subject.clone(), id)).collect(),
    };
    topic.kinds(*wants_heights).iter().flat_map(of_kind).collect()
}
