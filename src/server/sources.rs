//! Where a subscription is served from: the engine, the account poller or the relay.

use std::time::Duration;

use serde_json::Value;

use super::Gateway;
use crate::channels::{Past, Topic};
use crate::domain::{Height, Stream};
use crate::engine::{EngineHandle, Join, Refusal};
use crate::fanout::Frame;
use crate::protocol::{Dialect, Invalid, Subscription, reply};
use crate::upstream::{AccountTopic, Asker, Listener, Membership, Query, Rejection, RelayTopic};

/// The connection's other subscriptions wait meanwhile.
const HISTORY_TIMEOUT: Duration = Duration::from_secs(3);

/// A subscription's meaning, whoever serves it. Two that are equal are the same subscription.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Wanted {
    Channel(Topic),
    Account(AccountTopic),
    Other(RelayTopic),
}

impl Wanted {
    pub fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Invalid> {
        let channel = Topic::parse(subscription, dialect).map(|topic| topic.map(Self::Channel));
        let own = channel.or_else(|| AccountTopic::parse(subscription).map(|topic| topic.map(Self::Account)));
        own.unwrap_or_else(|| RelayTopic::parse(subscription).map(Self::Other))
    }

    pub fn replaces(&self, earlier: &Self) -> bool {
        matches!((self, earlier), (Self::Channel(topic), Self::Channel(earlier)) if topic.replaces(earlier))
    }

    pub fn weight(&self) -> usize {
        if let Self::Channel(topic) = self { topic.weight() } else { 0 }
    }
}

pub enum Joined {
    /// Which worked on it for this long.
    Engine(Duration),
    Elsewhere(Membership),
}

pub enum Denial {
    Invalid(Invalid),
    /// For this reason, which holds no braces.
    Unavailable(String),
    /// The engine will never have books again.
    Gone,
}

impl From<Invalid> for Denial {
    fn from(invalid: Invalid) -> Self {
        Self::Invalid(invalid)
    }
}

impl From<Rejection> for Denial {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Invalid => Self::Invalid(Invalid::Subscription),
            Rejection::Unavailable(cause) => Self::Unavailable(cause),
        }
    }
}

impl Gateway {
    /// Returns once the listener has its acknowledgement. `replaces` is the id of a subscription that the engine is to
    /// end with that.
    pub(super) async fn join(
        &self,
        wanted: &Wanted,
        mut listener: Listener,
        replaces: Option<u64>,
    ) -> Result<Joined, Denial> {
        let remedy = match (wanted, &self.engine, &self.backends.accounts) {
            (Wanted::Channel(topic), Some(engine), _) => {
                let join = Join {
                    outbox: listener.outbox.clone(),
                    id: listener.id,
                    topic: topic.clone(),
                    acknowledgement: Frame::text(&reply::acknowledgement("subscribe", &listener.subscription)),
                    replaces,
                    past: self.past(engine, topic, &listener.subscription).await?,
                };
                match engine.join(join).await {
                    Ok(time) => return Ok(Joined::Engine(time)),
                    Err(Refusal::Invalid(invalid)) => return Err(invalid.into()),
                    Err(Refusal::Gone) => return Err(Denial::Gone),
                    Err(Refusal::Lacks(stream)) => {
                        format!("the node does not write {}: start it with {}", stream.folder(), stream.node_flag())
                    }
                }
            }
            (Wanted::Account(topic), _, Some(accounts)) => {
                return Ok(Joined::Elsewhere(accounts.join(topic, listener).await?));
            }
            (Wanted::Account(_), ..) => "this type needs --node-info or --upstream".into(),
            _ if self.backends.relay.is_none() && !RelayTopic::is_known(&listener.subscription) => {
                return Err(Invalid::Subscription.into());
            }
            _ => "no node gives this type: it needs --upstream".into(),
        };
        let relay = self.backends.relay.as_ref().ok_or(Denial::Unavailable(remedy))?;
        let topic = RelayTopic::parse(&mut listener.subscription)?;
        Ok(Joined::Elsewhere(relay.join(&topic, listener).await?))
    }

    async fn past(&self, engine: &EngineHandle, topic: &Topic, subscription: &Subscription) -> Result<Past, Denial> {
        let mut past = Past::default();
        if let Some(stream) = topic.replays() {
            past.wants_heights = subscription.fields().contains_key("fromHeight");
            if let Some(after) = subscription.optional::<Height>("fromHeight")? {
                let window = self.limits.resume_window;
                past.resume = engine.can_resume(stream, after, window).await;
                // A book can start again from a snapshot, and a stream of fills cannot.
                if past.resume.is_none() && stream == Stream::Fills {
                    let cause = format!("fromHeight is outside the {} s that can be replayed", window.as_secs());
                    return Err(Denial::Unavailable(cause));
                }
            }
        }
        if past.resume.is_none() {
            past.history = self.history(engine, topic).await;
        }
        Ok(past)
    }

    /// `None` if there is no upstream, or it fails. The subscriber then gets what we saw ourselves.
    async fn history(&self, engine: &EngineHandle, topic: &Topic) -> Option<Vec<Value>> {
        let api = self.backends.api.as_ref()?;
        let query = Query::new(&topic.history_request(engine.health().stamp)?).ok()?;
        let answer = tokio::time::timeout(HISTORY_TIMEOUT, api.ask(&query, Asker::Client)).await.ok()?;
        serde_json::from_slice(&answer.ok()?).ok()
    }
}
