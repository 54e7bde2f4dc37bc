//! One connection's subscriptions. Its requests are served one at a time, in their order.

use std::collections::BTreeMap;
use std::sync::Arc;

use hypergate_channels::protocol::{Dialect, Request, Subscription, reply};
use hypergate_channels::{Frame, catalogue};
use hypergate_websocket::Close;
use tokio::sync::mpsc;

use super::error::Error;
use super::gateway::Gateway;
use super::joining::Wanted;
use super::posts::Posts;
use super::reading::{Intake, Waiting};
use super::resume::Newcomer;
use crate::auth::Key;
use crate::delivery::{ConnectionMemory, Joining, Outbox, Roster, Subscriptions, pause};
use crate::engine;
use crate::upstream::{self, Membership, Recipient};

/// What a session, a tenant and a hub keep for any subscription.
const SUBSCRIPTION_BYTES: usize = 640;

/// A request to subscribe or unsubscribe, with all the work done whose cost follows its size.
pub struct Change {
    is_subscribing: bool,
    subscription: Box<Subscription>,
    wanted: Wanted,
    acknowledgement: Frame,
    /// About how much memory the subscription will take.
    bytes: usize,
}

impl Change {
    pub fn new(is_subscribing: bool, subscription: Subscription, dialect: Dialect) -> Result<Self, Error> {
        let mut subscription = Box::new(subscription);
        let wanted = match Wanted::parse(&mut subscription, dialect) {
            Ok(wanted) => wanted,
            Err(error) => return Err(Error::Refused(subscription, error)),
        };
        let method = if is_subscribing { "subscribe" } else { "unsubscribe" };
        let acknowledgement = Frame::text(&reply::acknowledgement(method, &subscription));
        let bytes = SUBSCRIPTION_BYTES + if let Wanted::Channel(topic) = &wanted { topic.weight() } else { 0 };
        Ok(Self { is_subscribing, subscription, wanted, acknowledgement, bytes })
    }

    /// Applies the key's default for `early`.
    fn for_key(mut self, key: &Key) -> Self {
        if let Wanted::Channel(topic) = &mut self.wanted
            && key.early
            && !self.subscription.has("early")
        {
            topic.prefer_early();
        }
        self
    }
}

/// Hyperliquid's protocol.
pub struct PublicIntake(pub Posts);

impl Intake for PublicIntake {
    type Queued = Result<Change, Error>;

    fn take(&self, text: &str) -> Result<Option<Self::Queued>, Close> {
        let Self(posts) = self;
        let change = match Request::parse(text) {
            Ok(Request::Ping) => {
                posts.outbox.send_urgent(Frame::text(reply::PONG));
                return Ok(None);
            }
            Ok(Request::Post(post)) => {
                posts.start(post);
                return Ok(None);
            }
            Ok(Request::Subscribe(sent)) if posts.gateway.needs_signature(sent.as_sent()) => {
                Err(Error::Refused(sent.into(), hypergate_channels::Error::unavailable(upstream::Error::Unsigned)))
            }
            Ok(Request::Subscribe(sent)) => {
                Change::new(true, sent, posts.key.dialect).map(|change| change.for_key(&posts.key))
            }
            Ok(Request::Unsubscribe(sent)) => {
                Change::new(false, sent, posts.key.dialect).map(|change| change.for_key(&posts.key))
            }
            Err(text) => Err(Error::Reply(text)),
        };
        Ok(Some(change))
    }
}

struct Active {
    id: u64,
    _memory: ConnectionMemory,
    /// `None` if the books serve it.
    membership: Option<Membership>,
}

pub struct Session {
    gateway: Arc<Gateway>,
    pub key: Arc<Key>,
    outbox: Arc<Outbox>,
    subscriptions: Subscriptions,
    active: BTreeMap<Wanted, Active>,
    /// Those of `active` that another may replace, each with its id.
    wildcards: Vec<(u64, Wanted)>,
    last_id: u64,
}

impl Session {
    pub fn new(gateway: Arc<Gateway>, key: Arc<Key>, outbox: Arc<Outbox>, subscriptions: Subscriptions) -> Self {
        Self { gateway, key, outbox, subscriptions, active: BTreeMap::new(), wildcards: Vec::new(), last_id: 0 }
    }

    pub async fn run(&mut self, mut changes: mpsc::Receiver<Waiting<Result<Change, Error>>>) -> Close {
        while let Some(waiting) = changes.recv().await {
            self.outbox.room().await;
            // Boxed, since an idle connection would otherwise carry room for the largest request's state.
            if let Err(close) = Box::pin(self.answer(*waiting.request)).await {
                return close;
            }
            pause().await;
        }
        Close::NORMAL
    }

    async fn answer(&mut self, change: Result<Change, Error>) -> Result<(), Close> {
        let Err(error) = async { self.apply(change?).await }.await else { return Ok(()) };
        let bytes = error.bytes();
        let encode = move || error.into_text().map(|text| Frame::text(&reply::error(&text)));
        self.outbox.send(self.gateway.resources.workers.run_sized(&self.outbox.share, bytes, encode).await?);
        Ok(())
    }

    /// The private stream calls this in place of [`run`](Self::run).
    pub async fn apply(&mut self, change: Change) -> Result<(), Error> {
        let channel = catalogue::find(change.subscription.kind()).map_or("", |kind| kind.name);
        self.gateway.usage.meter(&self.key.name).add_request(channel);
        // Before the acknowledgement, so that no gap falls between the two, or follows the end.
        if change.subscription.kind() == catalogue::FEED_STATUS {
            self.outbox.set_has_status(change.is_subscribing);
        }
        if change.is_subscribing { self.subscribe(change).await } else { self.unsubscribe(change).await }
    }

    /// Ends all subscriptions, a few at a time: there may be a million.
    pub async fn end(mut self) {
        self.outbox.roster.clear();
        self.subscriptions.close().await;
        while self.active.pop_first().is_some() {
            pause().await;
        }
    }

    async fn subscribe(&mut self, change: Change) -> Result<(), Error> {
        if let Some(entitlements) = &self.key.entitlements
            && let Err(denied) = entitlements.check(change.subscription.fields(), self.gateway.chain_time())
        {
            return Err(Error::Refused(change.subscription, hypergate_channels::Error::unavailable(denied)));
        }
        if self.active.contains_key(&change.wanted) {
            return Err(Error::Reply(reply::already_subscribed(&change.subscription)));
        }
        let reserved = self.gateway.resources.memory.reserve(&self.outbox.share, change.bytes).await;
        drop(reserved.ok_or(Error::Close(Close::OUT_OF_MEMORY))?);
        let _memory = self.outbox.allocate(change.bytes);

        let wanted = change.wanted.clone();
        let replaced = self.wildcards.iter().find(|(_, earlier)| wanted.replaces(earlier)).cloned();
        let earlier = replaced.as_ref().and_then(|(_, earlier)| self.active.get(earlier));
        // A hub swaps the two between blocks. A relay cannot, and a gap is better than an overlap.
        if let Some((_, earlier)) = replaced.as_ref().filter(|_| earlier.is_some_and(|old| old.membership.is_some())) {
            self.forget(earlier);
        }
        self.last_id += 1;
        let (id, entry) = (self.last_id, Roster::entry(&change.subscription));
        let membership = self.join(id, change, replaced.as_ref().map(|&(id, _)| id)).await?;

        if let Some((_, earlier)) = &replaced {
            self.forget(earlier);
        }
        if wanted.replaces(&wanted) {
            self.wildcards.push((id, wanted.clone()));
        }
        self.active.insert(wanted, Active { id, _memory, membership });
        self.outbox.roster.add(id, entry);
        Ok(())
    }

    /// Returns once the client has its acknowledgement.
    async fn join(&self, id: u64, change: Change, replaces: Option<u64>) -> Result<Option<Membership>, Error> {
        let Change { subscription, wanted, acknowledgement, .. } = change;
        let mut lack = None;
        if let (Wanted::Channel(topic), Some(engine)) = (&wanted, &self.gateway.engine)
            && let Some(kind) = catalogue::find(subscription.kind())
        {
            let join = async || {
                let (gateway, outbox, subscription) = (&*self.gateway, &*self.outbox, &*subscription);
                let is_replacement = replaces.is_some();
                let newcomer =
                    Newcomer { gateway, key: &self.key, engine, outbox, kind, topic, subscription, is_replacement };
                let (start, resume) = newcomer.start().await?;
                let joining = Joining {
                    id,
                    kind,
                    topic: topic.clone(),
                    start,
                    resume,
                    acknowledgement: acknowledgement.clone(),
                    replaces,
                };
                self.subscriptions.join(joining).await
            };
            self.gateway.complete_mids(&subscription, &self.outbox.share).await;
            let mut joined = join().await;
            if let Err(engine::Error::Refused(hypergate_channels::Error::Invalid)) = joined
                && self.gateway.list_coins(topic.coins(), &self.outbox.share).await
            {
                joined = join().await;
            }
            match joined {
                Ok(()) => return Ok(None),
                Err(engine::Error::Refused(error @ hypergate_channels::Error::Unwritten(_))) => lack = Some(error),
                Err(engine::Error::Refused(error)) => return Err(Error::Refused(subscription, error)),
                Err(engine::Error::NotReady | engine::Error::Gone) => return Err(Error::Close(Close::FEED_LOST)),
            }
        }
        let outbox = self.outbox.clone();
        let recipient = Recipient::new(outbox, id, Subscription::clone(&subscription), self.key.dialect);
        let joined = self.gateway.join_elsewhere(&wanted, lack, recipient).await;
        joined.map(Some).map_err(|error| Error::Refused(subscription, error))
    }

    async fn unsubscribe(&mut self, Change { subscription, wanted, acknowledgement, .. }: Change) -> Result<(), Error> {
        let active = self.forget(&wanted).ok_or_else(|| Error::Reply(reply::already_unsubscribed(&subscription)))?;
        match active.membership {
            None => self.subscriptions.leave(active.id, acknowledgement).await,
            Some(membership) => {
                drop(membership);
                self.outbox.send(acknowledgement);
            }
        }
        Ok(())
    }

    fn forget(&mut self, wanted: &Wanted) -> Option<Active> {
        let active = self.active.remove(wanted)?;
        self.wildcards.retain(|&(id, _)| id != active.id);
        self.outbox.roster.remove(active.id);
        Some(active)
    }
}
