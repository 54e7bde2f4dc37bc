//! All feeds and links, and how clients come and go.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use hypergate_channels::{Error as ChannelError, Subscriber};
use hypergate_core::Address;

use super::feed::{Feed, Stage};
use super::limits::RelayLimits;
use super::link::{FeedId, Link, LinkId, Request};
use super::quarantine::Quarantine;
use super::topic::RelayTopic;
use crate::fairness::{Share, ShareId, pick_victim};
use crate::upstream::audience::{Audience, Verdict};
use crate::upstream::kind::UpstreamKind;
use crate::upstream::recipient::Recipient;

/// A link with nothing to carry is kept this long, for a client that is only reconnecting.
const LINGER: Duration = Duration::from_secs(20);

/// Makes a link, for these users and shared or not, and starts its socket.
pub type Open<'a> = &'a dyn Fn(LinkId, Vec<Address>, bool) -> Link;

#[derive(Default)]
pub struct Table {
    pub upstream: UpstreamKind,
    pub quarantine: Quarantine,
    pub feeds: HashMap<FeedId, Feed>,
    pub links: BTreeMap<LinkId, Link>,
    /// A topic has several feeds only while late joiners have one of their own.
    pub by_topic: HashMap<Arc<str>, Vec<FeedId>>,
    /// A link that stays open, and so shows whether the upstream can be reached.
    pub anchor: Option<LinkId>,
    /// Those who have `feedStatus` from a pure relay.
    pub status_audience: Audience,
    last_id: u64,
    pub disconnections: u64,
    pub resyncs: u64,
    pub holes: u64,
}

impl Table {
    pub fn new(upstream: UpstreamKind) -> Self {
        Self { upstream, ..Self::default() }
    }

    /// Whether the topic could drop a socket, if it names what the upstream does not list.
    pub fn must_check(&self, topic: &RelayTopic) -> bool {
        let may_drop = self.upstream.drops_on_unknown_coins() || self.quarantine.has_been_used();
        may_drop && !self.by_topic.contains_key(&topic.json)
    }

    pub fn open_link(&mut self, users: Vec<Address>, is_shared: bool, open: Open) -> LinkId {
        self.last_id += 1;
        self.links.insert(self.last_id, open(self.last_id, users, is_shared));
        self.last_id
    }

    pub fn join(
        &mut self,
        topic: &RelayTopic,
        recipient: Recipient,
        limits: &RelayLimits,
        open: Open,
    ) -> Result<Verdict, ChannelError> {
        let mut running = self.by_topic.get(&topic.json).into_iter().flatten().copied();
        let id = match running.find(|id| self.feeds.get(id).is_some_and(|feed| feed.tracker.can_greet())) {
            Some(id) => id,
            None => self.add_feed(topic, &recipient.outbox.share, limits, open)?,
        };
        let Some(feed) = self.feeds.get_mut(&id) else { return Err(ChannelError::Invalid) };
        let (subscriber, verdict) = (recipient.subscriber(), feed.audience.wait(recipient));
        feed.admit_waiting();
        // Otherwise each of a client's subscriptions would wait out the same outage.
        let down = self.links.get(&feed.link).and_then(|link| link.down.as_ref());
        if down.is_some_and(|(since, _)| since.elapsed() >= limits.timeout) {
            self.give_up(topic, subscriber);
        }
        Ok(verdict)
    }

    fn add_feed(
        &mut self,
        topic: &RelayTopic,
        asker: &Share,
        limits: &RelayLimits,
        open: Open,
    ) -> Result<FeedId, ChannelError> {
        if let Some(left) = self.quarantine.time_left(topic, Instant::now()) {
            let seconds = left.as_millis().div_ceil(1_000);
            let cause = format!("the upstream dropped its socket on this subscription: try again in {seconds} s");
            return Err(ChannelError::unavailable(cause));
        }
        if self.feeds.len() >= limits.subscriptions {
            let places = self.feeds.keys().map(|&id| vec![id]).collect();
            self.make_room(asker, places, "subscriptions")?;
        }
        while self.users_with(topic) > limits.users {
            // A list that would not fit even alone must not cost anyone a place.
            let places = if topic.users.len() > limits.users { Vec::new() } else { self.feeds_by_user() };
            self.make_room(asker, places, "users")?;
        }
        let link = match self.links.iter().find(|(_, link)| link.can_carry(topic)) {
            Some((&id, _)) => id,
            None => {
                if self.links.len() >= limits.connections {
                    self.close_idle_links(Duration::ZERO);
                }
                if self.links.len() >= limits.connections {
                    let links = self.links.iter().filter(|&(&id, _)| self.anchor != Some(id));
                    let places = links.map(|(_, link)| link.feeds.values().copied().collect()).collect();
                    self.make_room(asker, places, "connections")?;
                    self.close_idle_links(Duration::ZERO);
                }
                self.open_link(topic.users.clone(), topic.route.is_some(), open)
            }
        };
        self.last_id += 1;
        let id = self.last_id;
        self.links.entry(link).and_modify(|link| link.add(topic, id));
        self.feeds.insert(id, Feed::new(topic.clone(), link, self.upstream));
        self.by_topic.entry(topic.json.clone()).or_default().push(id);
        Ok(id)
    }

    /// How many users the upstream would be asked about with this topic added.
    fn users_with(&self, topic: &RelayTopic) -> usize {
        if topic.users.is_empty() {
            return 0;
        }
        let in_use = self.links.values().filter(|link| !link.feeds.is_empty()).flat_map(|link| &link.users);
        in_use.chain(&topic.users).collect::<HashSet<_>>().len()
    }

    /// For each user, the feeds that name it.
    fn feeds_by_user(&self) -> Vec<Vec<FeedId>> {
        let mut by_user: BTreeMap<Address, Vec<FeedId>> = BTreeMap::new();
        for (&id, feed) in &self.feeds {
            feed.topic.users.iter().for_each(|&user| by_user.entry(user).or_default().push(id));
        }
        by_user.into_values().collect()
    }

    /// All `places` of some kind are taken, each by some feeds. Frees one of a key that has more than the asker.
    fn make_room(&mut self, asker: &Share, places: Vec<Vec<FeedId>>, kind: &str) -> Result<(), ChannelError> {
        let resource = format!("the upstream's {kind}");
        let with_keys = places.into_iter().map(|feeds| {
            let audiences = feeds.iter().filter_map(|id| self.feeds.get(id)).map(|feed| &feed.audience);
            let keys: BTreeSet<ShareId> =
                audiences.flat_map(|audience| audience.shares()).map(|share| share.id).collect();
            (feeds, keys.into_iter().collect())
        });
        let Some(victims) = pick_victim(asker.id, with_keys.collect()) else {
            asker.note_shortage(&resource, "more subscriptions are refused");
            let cause = format!("the upstream's limit on {kind} is reached: see --upstream-max-{kind}");
            return Err(ChannelError::unavailable(cause));
        };
        victims.into_iter().filter_map(|id| self.remove(id)).for_each(|feed| feed.audience.evict(&resource));
        Ok(())
    }

    /// The key that pays for a link's dialling, if only one uses it.
    pub fn payer(&self, link: LinkId) -> Option<Arc<Share>> {
        let feeds = self.links.get(&link)?.feeds.values().filter_map(|id| self.feeds.get(id));
        let mut shares = feeds.flat_map(|feed| feed.audience.shares());
        let first = shares.next()?;
        shares.all(|other| other.id == first.id).then(|| first.clone())
    }

    /// Rejects the recipient, if it still waits.
    pub fn give_up(&mut self, topic: &RelayTopic, subscriber: Subscriber) {
        for id in self.by_topic.get(&topic.json).into_iter().flatten() {
            let Some(feed) = self.feeds.get_mut(id) else { continue };
            let cause = match (self.links.get(&feed.link).and_then(|link| link.down.as_ref()), feed.stage) {
                (Some((_, cause)), _) => format!("the upstream cannot be reached: {cause}"),
                (None, Stage::Unsent) => "the upstream's budget is spent: see --upstream-messages-per-minute".into(),
                (None, _) => "the upstream did not answer in time".into(),
            };
            feed.audience.reject(subscriber, &ChannelError::unavailable(cause));
        }
    }

    pub fn leave(&mut self, topic: &RelayTopic, subscriber: Subscriber) {
        for id in self.by_topic.get(&topic.json).cloned().unwrap_or_default() {
            let Some(feed) = self.feeds.get_mut(&id) else { continue };
            feed.audience.remove(subscriber);
            if feed.audience.is_empty() {
                self.remove(id);
            }
        }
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
