//! What one socket to the upstream carries.
//!
//! A message must show which topic it belongs to. Many do not name their user or their options, so a link serves one
//! user for all its life, and each route on it one topic. Not even a message that comes after its subscription has
//! ended can then reach the wrong one.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use hypergate_core::Address;
use tokio::sync::Notify;
use tokio_util::sync::DropGuard;

use super::route::Route;
use super::topic::RelayTopic;

const MAX_ROUTES: usize = 4_096;

pub type LinkId = u64;
pub type FeedId = u64;

pub struct Link {
    pub users: Vec<Address>,
    /// Whether it carries topics by their routes, or else one topic that has none.
    pub is_shared: bool,
    /// Since when, and why.
    pub down: Option<(Instant, String)>,
    /// Whether its socket has taken a subscription, and so does not drop at just any.
    pub has_answered: bool,
    /// When it last lost a feed.
    pub used_at: Instant,
    pub feeds: HashMap<Option<Route>, FeedId>,
    /// Every route that it has had.
    topics: HashMap<Route, Arc<str>>,
    /// At most one for each feed, and one for each subscription that the upstream still holds.
    pub unsent: VecDeque<Request>,
    pub wake: Arc<Notify>,
    _running: DropGuard,
}

pub enum Request {
    /// Not before this time.
    Subscribe(FeedId, Instant),
    Unsubscribe(String),
}

impl Link {
    pub fn new(users: Vec<Address>, is_shared: bool, wake: Arc<Notify>, _running: DropGuard) -> Self {
        let (used_at, (feeds, topics, unsent)) = (Instant::now(), Default::default());
        let down = Some((used_at, "not connected yet".into()));
        Self { users, is_shared, down, has_answered: false, used_at, feeds, topics, unsent, wake, _running }
    }

    pub fn can_carry(&self, topic: &RelayTopic) -> bool {
        let is_free = |route| self.topics.get(route).map_or(self.topics.len() < MAX_ROUTES, |json| *json == topic.json);
        self.is_shared
            && self.users == topic.users
            && topic.route.as_ref().is_some_and(is_free)
            && !self.feeds.contains_key(&topic.route)
    }

    pub fn add(&mut self, topic: &RelayTopic, feed: FeedId) {
        self.topics.extend(topic.route.clone().map(|route| (route, topic.json.clone())));
        self.feeds.insert(topic.route.clone(), feed);
        self.request(Request::Subscribe(feed, Instant::now()));
    }

    pub fn request(&mut self, request: Request) {
        self.unsent.push_back(request);
        self.wake.notify_one();
    }

    pub fn feed(&self, route: &Option<Route>) -> Option<FeedId> {
        self.feeds.get(if self.is_shared { route } else { &None }).copied()
    }
}
