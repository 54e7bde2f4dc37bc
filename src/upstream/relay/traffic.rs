//! What a link's socket sends, and what becomes of what it hears.

use std::time::{Duration, Instant};

use serde_json::{Map, Value};

use super::feed::{FeedId, Stage};
use super::incoming::{Data, Incoming};
use super::keeper::Trouble;
use super::kinds::Route;
use super::link::{LinkId, Request};
use super::table::Table;
use super::topic;
use crate::upstream::listener::Rejection;

const MAX_QUOTED_BYTES: usize = 300;

impl Table {
    pub fn connected(&mut self, link: LinkId) {
        self.links.entry(link).and_modify(|link| link.down = None);
    }

    /// The socket broke, or could not be opened.
    pub fn disconnected(&mut self, id: LinkId, cause: &str) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let since = link.down.take().map(|(since, _)| since);
        link.down = Some((since.unwrap_or_else(Instant::now), cause.into()));
        if since.is_some() {
            return;
        }
        self.disconnections += 1;
        link.unsent.retain(|request| matches!(request, Request::Subscribe(..)));
        let rejection = Rejection::because(format!("the upstream's connection broke: {cause}"));
        for id in Vec::from_iter(link.feeds.values().copied()) {
            let Some(feed) = self.feeds.get_mut(&id) else { continue };
            match std::mem::replace(&mut feed.stage, Stage::Unsent) {
                Stage::Unsent => {}
                // One that was never acknowledged may be what broke the socket, and is not tried again.
                _ if feed.echo.is_none() || !feed.keeper.survives_interruption() => self.abandon(id, &rejection),
                _ => {
                    _ = self
                        .links
                        .entry(feed.link)
                        .and_modify(|link| link.request(Request::Subscribe(id, Instant::now())))
                }
            }
        }
    }

    /// The next text to send, if there is one and the budget can `afford` it.
    pub fn next_request(&mut self, link: LinkId, afford: impl FnOnce() -> bool) -> Option<String> {
        let (unsent, now) = (&mut self.links.get_mut(&link)?.unsent, Instant::now());
        let due = unsent.iter().position(|request| !matches!(request, Request::Subscribe(_, when) if *when > now))?;
        match afford().then(|| unsent.remove(due))?? {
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
        let id = self.feed_at(link, &topic::route(&echo), is_requested);
        if let Some(feed) = id.and_then(|id| self.feeds.get_mut(&id)) {
            (feed.stage, feed.echo) = (Stage::Live, Some(echo));
            feed.admit_waiting();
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
        let Some(id) = id else { return tracing::debug!("the upstream said {text:?}") };
        let is_plain =
            text.starts_with("Invalid subscription") && text.ends_with('}') || text.starts_with("Error parsing");
        let rejection =
            if is_plain { Rejection::Invalid } else { Rejection::because(format!("the upstream said: {text}")) };
        if is_plain && route.is_some() {
            // There is surely nothing to unsubscribe from.
            self.feeds.entry(id).and_modify(|feed| feed.stage = Stage::Unsent);
        }
        self.abandon(id, &rejection);
    }

    fn deliver(&mut self, link: LinkId, data: Data) {
        let Some(id) = self.feed_at(link, &data.route, |stage| stage == Stage::Live) else { return };
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        let users = &feed.topic.users;
        if !users.is_empty() && data.user.is_some_and(|user| users.binary_search(&user).is_err()) {
            return;
        }
        match feed.keeper.take(data, &feed.audience) {
            Ok(()) => self.merge(id),
            Err(Trouble::Hole) => self.abandon(id, &lost()),
            Err(Trouble::Doubt(cause)) => {
                tracing::warn!("the upstream's {} is in doubt: {cause:?}", feed.topic.json);
                self.doubts += 1;
                self.start_again(id);
            }
        }
    }

    fn start_again(&mut self, id: FeedId) {
        let Some(feed) = self.feeds.get_mut(&id) else { return };
        let Some(link) = self.links.get_mut(&feed.link).filter(|_| feed.keeper.survives_interruption()) else {
            return self.abandon(id, &lost());
        };
        feed.stage = Stage::Unsent;
        link.request(Request::Unsubscribe(feed.topic.request("unsubscribe")));
        link.request(Request::Subscribe(id, Instant::now() + feed.doubts.next_pause()));
    }

    /// If another feed of the topic is at the same place in the stream, the younger of the two is given up.
    fn merge(&mut self, id: FeedId) {
        let position = |id: &FeedId| self.feeds.get(id)?.keeper.position();
        let Some(here) = position(&id) else { return };
        let siblings = self.feeds.get(&id).and_then(|feed| self.by_topic.get(&feed.topic.json));
        let twin = siblings.into_iter().flatten().find(|&other| *other != id && position(other) == Some(here));
        let Some(&twin) = twin else { return };
        if let Some((mut younger, older)) = self.remove(id.max(twin)).zip(self.feeds.get_mut(&id.min(twin))) {
            older.audience.absorb(&mut younger.audience);
        }
    }
}

fn is_requested(stage: Stage) -> bool {
    matches!(stage, Stage::Requested(_))
}

fn lost() -> Rejection {
    Rejection::because("the upstream's stream broke off")
}
