//! One connection's subscriptions. Its requests are served one at a time, in their order.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::mpsc;

use super::Gateway;
use super::rate::Allowance;
use crate::auth::Key;
use crate::channels::{Past, Topic};
use crate::domain::{Height, Stream};
use crate::engine::{EngineHandle, Join, Refusal};
use crate::fanout::memory::Charge;
use crate::fanout::{Frame, Outbox};
use crate::protocol::{Invalid, Request, Subscription, reply};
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
}

pub enum Failure {
    /// The client is told, and the connection stays.
    Error(String),
    Fatal(Close),
}

pub struct Session {
    gateway: Arc<Gateway>,
    key: Arc<Key>,
    outbox: Arc<Outbox>,
    active: HashMap<Topic, Active>,
    /// Those of `active` that another may replace. There are few, so they can be searched.
    wildcards: Vec<Topic>,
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
        self.outbox.room().await;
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

    fn engine(&self) -> Result<&EngineHandle, Failure> {
        self.gateway.engine.as_ref().ok_or(Failure::Fatal(Close::FEED_LOST))
    }

    fn topic(&self, subscription: &mut Subscription) -> Result<Topic, Failure> {
        let topic = Topic::parse(subscription, self.key.dialect).unwrap_or(Err(Invalid::Subscription));
        topic.map_err(|invalid| Failure::Error(reply::invalid(subscription, invalid)))
    }

    async fn subscribe(&mut self, mut subscription: Subscription) -> Result<(), Failure> {
        let topic = self.topic(&mut subscription)?;
        if self.active.contains_key(&topic) {
            return Err(Failure::Error(reply::already_subscribed(&subscription)));
        }
        let replaced = self.wildcards.iter().find(|earlier| topic.replaces(earlier)).cloned();
        self.last_id += 1;
        let join = Join {
            outbox: self.outbox.clone(),
            id: self.last_id,
            topic: topic.clone(),
            acknowledgement: Frame::text(&reply::acknowledgement("subscribe", &subscription)),
            replaces: replaced.as_ref().and_then(|topic| self.active.get(topic)).map(|active| active.id),
            past: self.past(&topic, &subscription).await?,
        };
        let engine_time = self.engine()?.join(join).await.map_err(|refusal| match refusal {
            Refusal::Invalid(invalid) => Failure::Error(reply::invalid(&subscription, invalid)),
            Refusal::Lacks(stream) => {
                let cause =
                    format!("the node does not write {}: start it with {}", stream.folder(), stream.node_flag());
                Failure::Error(reply::unavailable(&subscription, &cause))
            }
            Refusal::Gone => Failure::Fatal(Close::FEED_LOST),
        })?;

        replaced.map(|topic| self.forget(&topic));
        let charge = Charge::new(SUBSCRIPTION_OVERHEAD_BYTES + 2 * subscription.as_sent().len() + topic.weight());
        self.active_bytes += charge.bytes();
        if topic.replaces(&topic) {
            self.wildcards.push(topic.clone());
        }
        self.active.insert(topic, Active { id: self.last_id, charge });
        if let Some(overdraft) = self.engine_time.spend(engine_time * ENGINE_SHARE) {
            tokio::time::sleep(overdraft).await;
        }
        Ok(())
    }

    async fn past(&self, topic: &Topic, subscription: &Subscription) -> Result<Past, Failure> {
        let mut past = Past::default();
        let Some(stream) = topic.replays() else { return Ok(past) };
        past.wants_heights = subscription.fields().contains_key("fromHeight");
        let from = subscription.optional::<Height>("fromHeight");
        let Some(after) = from.map_err(|invalid| Failure::Error(reply::invalid(subscription, invalid)))? else {
            return Ok(past);
        };
        let window = self.gateway.limits.resume_window;
        past.resume = self.engine()?.can_resume(stream, after, window).await;
        // A book can start again from a snapshot, and a stream of fills cannot.
        if past.resume.is_none() && stream == Stream::Fills {
            let cause = format!("fromHeight is outside the {} s that can be replayed", window.as_secs());
            return Err(Failure::Error(reply::unavailable(subscription, &cause)));
        }
        Ok(past)
    }

    async fn unsubscribe(&mut self, mut subscription: Subscription) -> Result<(), Failure> {
        let topic = self.topic(&mut subscription)?;
        let id = self.forget(&topic).ok_or_else(|| Failure::Error(reply::already_unsubscribed(&subscription)))?;
        let acknowledgement = Frame::text(&reply::acknowledgement("unsubscribe", &subscription));
        self.engine()?.leave(self.outbox.id(), id, acknowledgement).await;
        Ok(())
    }

    fn forget(&mut self, topic: &Topic) -> Option<u64> {
        let active = self.active.remove(topic)?;
        self.active_bytes -= active.charge.bytes();
        self.wildcards.retain(|other| other != topic);
        Some(active.id)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.outbox.set_subscriptions(0, 0);
        self.gateway.engine.iter().for_each(|engine| engine.disconnect(self.outbox.id()));
    }
}
