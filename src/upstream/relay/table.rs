//! All feeds and links, and how clients come and go.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};

use super::RelayLimits;
use super::feed::{Feed, FeedId, Stage};
use super::link::{Link, LinkId, Request};
use super::topic::RelayTopic;
use crate::domain::Address;
use crate::upstream::audience::Verdict;
use crate::upstream::listener::{Listener, ListenerName, Rejection};
use crate::ws::Close;

/// A link with nothing to carry is kept this long, for a client that is only reconnecting.
const LINGER: Duration = Duration::from_secs(20);

/// Makes a link, for these users and shared or not, and starts its socket.
pub type Open<'a> = &'a dyn Fn(LinkId, Vec<Address>, bool) -> Link;

#[derive(Default)]
pub struct Table {
    pub feeds: HashMap<FeedId, Feed>,
    pub links: BTreeMap<LinkId, Link>,
    /// A topic has several feeds only while late joiners have one of their own.
    pub by_topic: HashMap<Arc<str>, Vec<FeedId>>,
    /// A link that stays open, and so shows whether the upstream can be reached.
    pub anchor: Option<LinkId>,
    last_id: u64,
    pub disconnections: u64,
    pub doubts: u64,
    pub holes: u64,
}

impl Table {
    pub fn open_link(&mut self, users: Vec<Address>, is_shared: bool, open: Open) -> LinkId {
        self.last_id += 1;
        self.links.insert(self.last_id, open(self.last_id, users, is_shared));
        self.last_id
    }

    pub fn join(
        &mut self,
        topic: &RelayTopic,
        listener: Listener,
        limits: &RelayLimits,
        open: Open,
    ) -> Result<Verdict, Rejection> {
        let mut running = self.by_topic.get(&topic.json).into_iter().flatten().copied();
        let id = match running.find(|id| self.feeds.get(id).is_some_and(|feed| feed.keeper.can_greet())) {
            Some(id) => id,
            None => self.add_feed(topic, limits, open)?,
        };
        let Some(feed) = self.feeds.get_mut(&id) else { return Err(Rejection::Invalid) };
        let (name, verdict) = (listener.name(), feed.audience.wait(listener));
        feed.admit_waiting();
        // Otherwise each of a client's subscriptions would wait out the same outage.
        let down = self.links.get(&feed.link).and_then(|link| link.down.as_ref());
        if down.is_some_and(|(since, _)| since.elapsed() >= limits.timeout) {
            self.give_up(topic, name);
        }
        Ok(verdict)
    }

    fn add_feed(&mut self, topic: &RelayTopic, limits: &RelayLimits, open: Open) -> Result<FeedId, Rejection> {
        let full =
            |what, flag| Err(Rejection::because(format!("the upstream's limit on {what} is reached: see {flag}")));
        if self.feeds.len() >= limits.subscriptions {
            return full("subscriptions", "--upstream-max-subscriptions");
        }
        if !topic.users.is_empty() {
            let in_use = self.links.values().filter(|link| !link.feeds.is_empty()).flat_map(|link| &link.users);
            if in_use.chain(&topic.users).collect::<HashSet<_>>().len() > limits.users {
                return full("users", "--upstream-max-users");
            }
        }
        let link = match self.links.iter().find(|(_, link)| link.can_carry(topic)) {
            Some((&id, _)) => id,
            None => {
                if self.links.len() >= limits.connections {
                    self.close_idle_links(Duration::ZERO);
                }
                if self.links.len() >= limits.connections {
                    return full("connections", "--upstream-max-connections");
                }
                self.open_link(topic.users.clone(), topic.route.is_some(), open)
            }
        };
        self.last_id += 1;
        let id = self.last_id;
        self.links.entry(link).and_modify(|link| link.add(topic, id));
        self.feeds.insert(id, Feed::new(topic.clone(), link));
        self.by_topic.entry(topic.json.clone()).or_default().push(id);
        Ok(id)
    }

    /// Rejects the listener, if it still waits.
    pub fn give_up(&mut self, topic: &RelayTopic, name: ListenerName) {
        for id in self.by_topic.get(&topic.json).into_iter().flatten() {
            let Some(feed) = self.feeds.get_mut(id) else { continue };
            let cause = match (self.links.get(&feed.link).and_then(|link| link.down.as_ref()), feed.stage) {
                (Some((_, cause)), _) => format!("the upstream cannot be reached: {cause}"),
                (None, Stage::Unsent) => "the upstream's budget is spent: see --upstream-messages-per-minute".into(),
                (None, _) => "the upstream did not answer in time".into(),
            };
            feed.audience.reject(name, &Rejection::because(cause));
        }
    }

    pub fn leave(&mut self, topic: &RelayTopic, name: ListenerName) {
        for id in self.by_topic.get(&topic.json).cloned().unwrap_or_default() {
            let Some(feed) = self.feeds.get_mut(&id) else { continue };
            feed.audience.remove(name);
            if feed.audience.is_empty() {
                self.remove(id);
            }
        }
    }

    /// Ends a feed that cannot go on. Closing is the only way to tell its members so that every SDK notices.
    pub fn abandon(&mut self, id: FeedId, rejection: &Rejection) {
        let Some(mut feed) = self.remove(id) else { return };
        feed.audience.reject_waiting(rejection);
        feed.audience.members().for_each(|member| member.outbox.close(Close::FEED_LOST));
        self.holes += u64::from(!feed.audience.is_empty());
    }

    pub fn remove(&mut self, id: FeedId) -> Option<Feed> {
        let feed = self.feeds.remove(&id)?;
        self.by_topic.entry(feed.topic.json.clone()).and_modify(|ids| ids.retain(|&other| other != id));
        if self.by_topic.get(&feed.topic.json).is_some_and(Vec::is_empty) {
            self.by_topic.remove(&feed.topic.json);
        }
        match self.links.get_mut(&feed.link) {
            Some(link) if link.is_shared => {
                link.feeds.remove(&feed.topic.route);
                link.used_at = Instant::now();
                link.unsent.retain(|request| !matches!(request, Request::Subscribe(other, _) if *other == id));
                if feed.stage != Stage::Unsent {
                    link.request(Request::Unsubscribe(feed.topic.request("unsubscribe")));
                }
            }
            _ => drop(self.links.remove(&feed.link)),
        }
        Some(feed)
    }

    pub fn tidy(&mut self) {
        self.close_idle_links(LINGER);
    }

    fn close_idle_links(&mut self, linger: Duration) {
        self.links
            .retain(|&id, link| !link.feeds.is_empty() || link.used_at.elapsed() < linger || self.anchor == Some(id));
    }
}
