//! One connection's subscriptions. Its requests are served one at a time, in their order.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::mpsc;

use super::Gateway;
use super::rate::Allowance;
use super::sources::{Denial, Joined, Wanted};
use crate::auth::Key;
use crate::fanout::memory::Charge;
use crate::fanout::{Frame, Outbox};
use crate::protocol::{Request, Subscription, reply};
use crate::upstream::{Listener, Membership};
use crate::ws::Close;

/// Past a first burst, one connection's requests get one part in this many of the engine's time.
const ENGINE_SHARE: u32 = 20;
const ENGINE_BURST: Duration = Duration::from_millis(250);
const SUBSCRIPTION_OVERHEAD_BYTES: usize = 384;

/// By default a request, or the error text for one that could not be read.
pub struct Change<R = Result<Request, String>> {
    pub request: Box<R>,
    pub _place: super::reading::Place,
}

struct Active {
    id: u64,
    charge: Charge,
    /// `None` if the engine serves it.
    membership: Option<Membership>,
}

pub enum Failure {
    /// The client is told, and the connection stays.
    Error(String),
    Fatal(Close),
}

impl Failure {
    fn of(subscription: &Subscription, denial: impl Into<Denial>) -> Self {
        match denial.into() {
            Denial::Invalid(invalid) => Self::Error(reply::invalid(subscription, invalid)),
            Denial::Unavailable(cause) => Self::Error(reply::unavailable(subscription, &cause)),
            Denial::Gone => Self::Fatal(Close::FEED_LOST),
        }
    }
}

pub struct Session {
    gateway: Arc<Gateway>,
    key: Arc<Key>,
    outbox: Arc<Outbox>,
    active: HashMap<Wanted, Active>,
    /// Those of `active` that another may replace. There are few, so they can be searched.
    wildcards: Vec<Wanted>,
    active_bytes: usize,
    last_id: u64,
    engine_time: Allowance,
}

impl Session {
    pub fn new(gateway: Arc<Gateway>, key: Arc<Key>, outbox: Arc<Outbox>) -> Self {
        let engine_time = Allowance::new(ENGINE_BURST * ENGINE_SHARE);
        let (active, wildcards) = Default::default();
        Self { gateway, key, outbox, active, wildcards, active_bytes: 0, last_id: 0, engine_time }
    }

    pub async fn run(&mut self, mut changes: mpsc::Receiver<Change>) -> Close {
        while let Some(change) = changes.recv().await {
            self.outbox.room().await;
            match self.apply(*change.request).await {
                Ok(()) => {}
                Err(Failure::Error(text)) => self.outbox.send(Frame::text(&reply::error(&text))),
                Err(Failure::Fatal(close)) => return close,
            }
        }
        Close::NORMAL
    }

    /// The private stream calls this in place of [`run`](Self::run).
    pub async fn apply(&mut self, request: Result<Request, String>) -> Result<(), Failure> {
        // Boxed, since an idle connection would otherwise carry room for the largest request's state.
        Box::pin(self.serve(request)).await?;
        self.outbox.set_subscriptions(self.active.len(), self.active_bytes);
        Ok(())
    }

    async fn serve(&mut self, request: Result<Request, String>) -> Result<(), Failure> {
        match request.map_err(Failure::Error)? {
            Request::Subscribe(subscription) => self.subscribe(subscription).await,
            Request::Unsubscribe(subscription) => self.unsubscribe(subscription).await,
            Request::Ping | Request::Post(_) => Ok(()),
        }
    }

    fn wanted(&self, subscription: &mut Subscription) -> Result<Wanted, Failure> {
        Wanted::parse(subscription, self.key.dialect).map_err(|invalid| Failure::of(subscription, invalid))
    }

    async fn subscribe(&mut self, mut subscription: Subscription) -> Result<(), Failure> {
        let wanted = self.wanted(&mut subscription)?;
        if self.active.contains_key(&wanted) {
            return Err(Failure::Error(reply::already_subscribed(&subscription)));
        }
        let replaced = self.wildcards.iter().find(|earlier| wanted.replaces(earlier)).cloned();
        let earlier = replaced.as_ref().and_then(|replaced| self.active.get(replaced));
        let (earlier_id, was_relayed) =
            (earlier.map(|active| active.id), earlier.is_some_and(|active| active.membership.is_some()));
        // The engine swaps the two between blocks. A relay cannot, and a gap is better than an overlap.
        if let Some(replaced) = replaced.as_ref().filter(|_| was_relayed) {
            self.forget(replaced);
        }
        self.last_id += 1;
        let (id, outbox, dialect) = (self.last_id, self.outbox.clone(), self.key.dialect);
        let listener = Listener { outbox, id, subscription: subscription.clone(), dialect };
        let joined = self.gateway.join(&wanted, listener, earlier_id).await;
        let (engine_time, membership) = match joined.map_err(|denial| Failure::of(&subscription, denial))? {
            Joined::Engine(time) => (time, None),
            Joined::Elsewhere(membership) => (Duration::ZERO, Some(membership)),
        };

        replaced.map(|replaced| self.forget(&replaced));
        let charge = Charge::new(SUBSCRIPTION_OVERHEAD_BYTES + 2 * subscription.as_sent().len() + wanted.weight());
        self.active_bytes += charge.bytes();
        if wanted.replaces(&wanted) {
            self.wildcards.push(wanted.clone());
        }
        self.active.insert(wanted, Active { id, charge, membership });
        if let Some(overdraft) = self.engine_time.spend(engine_time * ENGINE_SHARE) {
            tokio::time::sleep(overdraft).await;
        }
        Ok(())
    }

    async fn unsubscribe(&mut self, mut subscription: Subscription) -> Result<(), Failure> {
        let wanted = self.wanted(&mut subscription)?;
        let active = self.forget(&wanted).ok_or_else(|| Failure::Error(reply::already_unsubscribed(&subscription)))?;
        let acknowledgement = Frame::text(&reply::acknowledgement("unsubscribe", &subscription));
        match (active.membership, &self.gateway.engine) {
            (None, Some(engine)) => engine.leave(self.outbox.id(), active.id, acknowledgement).await,
            (membership, _) => {
                drop(membership);
                self.outbox.send(acknowledgement);
            }
        }
        Ok(())
    }

    fn forget(&mut self, wanted: &Wanted) -> Option<Active> {
        let active = self.active.remove(wanted)?;
        self.active_bytes -= active.charge.bytes();
        self.wildcards.retain(|other| other != wanted);
        Some(active)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.outbox.set_subscriptions(0, 0);
        self.gateway.engine.iter().for_each(|engine| engine.disconnect(self.outbox.id()));
    }
}
