//! What a link's socket sends, and what becomes of what it hears.

use std::time::{Duration, Instant};

use hypergate_channels::Error as ChannelError;
use serde_json::{Map, Value};

use super::feed::Stage;
use super::holes::lost;
use super::incoming::{Data, Incoming};
use super::link::{FeedId, LinkId, Request};
use super::route::Route;
use super::table::Table;
use super::topic;
use super::tracker::Desync;
use crate::fairness::Share;

const MAX_QUOTED_BYTES: usize = 300;
/// An upstream that does not acknowledge has this long to object to a subscription.
const TIME_TO_OBJECT: Duration = Duration::from_millis(500);

impl Table {
    /// The first text to send that someone can `pay` for. So a key that has spent its share holds up no other's requests.
    pub fn next_request(&mut self, link: LinkId, pay: impl Fn(Option<&Share>) -> bool) -> Option<String> {
        self.links.get(&link)?.unsent.front()?;
        let may_request = self.may_request(link);
        let unsent = &mut self.links.get_mut(&link)?.unsent;
        let now = Instant::now();
        let due = unsent.iter().position(|request| match request {
            Request::Subscribe(id, when) => {
                let feed = self.feeds.get(id).filter(|feed| may_request(feed));
                let mut payers = feed.into_iter().flat_map(|feed| feed.audience.shares());
                *when <= now && payers.any(|share| pay(Some(share)))
            }
            // If the gateway cannot pay for this, no key can pay for a later request, so none overtakes it.
            Request::Unsubscribe(_) => pay(None),
        })?;
        match unsent.remove(due)? {
            Request::Unsubscribe(text) => Some(text),
            Request::Subscribe(id, _) => {
                let feed = self.feeds.get_mut(&id)?;
                feed.stage = Stage::Requested(now);
                Some(feed.topic.request("subscribe"))
            }
        }
    }

    /// The request that has waited longest for its answer, and for how long.
    pub fn oldest_request(&self, link: LinkId) -> Option<(Duration, FeedId)> {
        let ids = self.links.get(&link)?.feeds.values();
        let (when, id) = ids.filter_map(|&id| Some((self.feeds.get(&id)?.requested_at()?, id))).min()?;
        Some((when.elapsed(), id))
    }

    /// An error means that the socket can no longer be trusted.
    pub fn receive(&mut self, link: LinkId, incoming: Incoming) -> Result<(), &'static str> {
        match incoming {
            Incoming::Noise => {}
            Incoming::Garbled => return Err("it sent a message that cannot be read"),
            Incoming::Subscribed(echo) => self.subscribed(link, echo),
            // We ended an earlier subscription to this topic, and took its acknowledgement for this one's.
            Incoming::Unsubscribed(route) => {
                if let Some(id) = self.feed_at(link, &route, |stage| stage == Stage::Live) {
                    self.start_again(id);
                }
            }
            Incoming::Error(text, route) => self.refused(link, &text, &route),
            Incoming::Data(data) => self.deliver(link, *data),
        }
        Ok(())
    }

    fn feed_at(&self, link: LinkId, route: &Option<Route>, is_wanted: impl Fn(Stage) -> bool) -> Option<FeedId> {
        let id = self.links.get(&link)?.feed(route)?;
        is_wanted(self.feeds.get(&id)?.stage).then_some(id)
    }

    fn subscribed(&mut self, link: LinkId, echo: Map<String, Value>) {
        if let Some(id) = self.feed_at(link, &topic::route(&echo), is_requested) {
            self.go_live(id, echo);
        }
    }

    fn go_live(&mut self, id: FeedId, echo: Map<String, Value>) {
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        feed.go_live(echo);
        self.quarantine.clear(&feed.topic);
        if let Some(link) = self.links.get_mut(&feed.link) {
            link.has_answered = true;
            // Requests may wait for a suspect's answer.
            link.wake.notify_one();
        }
    }

    /// Does what waits for time to pass: with an upstream that neither acknowledges nor keeps its blocks in order.
    pub fn stop_waiting(&mut self, link: LinkId) {
        let feeds = self.links.get(&link).into_iter().flat_map(|link| link.feeds.values().copied());
        for id in Vec::from_iter(feeds) {
            let Some(feed) = self.feeds.get_mut(&id) else { continue };
            let is_unopposed = feed.requested_at().is_some_and(|when| when.elapsed() >= TIME_TO_OBJECT);
            if is_unopposed && !self.upstream.acknowledges() {
                self.go_live(id, Map::new());
                self.feeds.entry(id).and_modify(|feed| feed.is_presumed = true);
            } else if let Err(desync) = feed.tracker.release_overdue(&feed.audience) {
                self.resync(id, desync);
            }
        }
    }

    fn refused(&mut self, link: LinkId, text: &str, route: &Option<Route>) {
        if text.starts_with("Already unsubscribed") {
            return;
        }
        let text = &text[..text.floor_char_boundary(MAX_QUOTED_BYTES)];
        let id = match route {
            Some(_) => self.feed_at(link, route, is_requested),
            None => self.oldest_request(link).map(|(_, id)| id),
        };
        let is_presumed = |id: &FeedId| self.feeds.get(id).is_some_and(|feed| feed.is_presumed);
        let id = id.or_else(|| self.feed_at(link, route, |stage| stage == Stage::Live).filter(is_presumed));
        let Some(id) = id else { return tracing::debug!("the upstream said {text:?}") };
        let is_plain =
            text.starts_with("Invalid subscription") && text.ends_with('}') || text.starts_with("Error parsing");
        let error = if is_plain {
            ChannelError::Invalid
        } else {
            ChannelError::unavailable(format!("the upstream said: {text}"))
        };
        if is_plain && route.is_some() {
            // There is surely nothing to unsubscribe from.
            self.feeds.entry(id).and_modify(|feed| feed.stage = Stage::Unsent);
        }
        self.abandon(id, &error);
    }

    fn deliver(&mut self, link: LinkId, data: Data) {
        if let Some(id) = self.feed_at(link, &data.route, is_requested).filter(|_| !self.upstream.acknowledges()) {
            self.go_live(id, Map::new());
        }
        let Some(id) = self.feed_at(link, &data.route, |stage| stage == Stage::Live) else { return };
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        let users = &feed.topic.users;
        if !users.is_empty() && data.user.is_some_and(|user| users.binary_search(&user).is_err()) {
            return;
        }
        feed.is_presumed = false;
        if feed.tracker.reveals_hole(&data) {
            self.report_hole(id);
        }
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        match feed.tracker.take(data, &feed.audience) {
            Ok(()) => self.merge(id),
            Err(desync) => self.resync(id, desync),
        }
    }

    fn resync(&mut self, id: FeedId, Desync(cause): Desync) {
        let Some(feed) = self.feeds.get(&id) else { return };
        tracing::warn!("the upstream's {} needs a new snapshot: {cause:?}", feed.topic.json);
        self.resyncs += 1;
        self.start_again(id);
    }

    fn start_again(&mut self, id: FeedId) {
        if !self.interrupt(id, &lost()) {
            return;
        }
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        let Some(link) = self.links.get_mut(&feed.link) else { return };
        feed.stage = Stage::Unsent;
        link.request(Request::Unsubscribe(feed.topic.request("unsubscribe")));
        link.request(Request::Subscribe(id, Instant::now() + feed.resyncs.next_pause()));
    }

    /// If another feed of the topic is at the same place in the stream, the younger of the two is given up.
    fn merge(&mut self, id: FeedId) {
        let position = |id: &FeedId| self.feeds.get(id)?.tracker.position();
        let Some(here) = position(&id) else { return };
        let siblings = self.feeds.get(&id).and_then(|feed| self.by_topic.get(&feed.topic.json));
        let twin = siblings.into_iter().flatten().find(|&other| *other != id && position(other) == Some(here));
        let Some(&twin) = twin else { return };
        if let Some((younger, older)) = self.remove(id.max(twin)).zip(self.feeds.get_mut(&id.min(twin))) {
            older.audience.absorb(younger.audience);
        }
    }
}

fn is_requested(stage: Stage) -> bool {
    matches!(stage, Stage::Requested(_))
}
