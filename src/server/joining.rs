//! Where a subscription is served from: the books, the account poller or the relay.

use std::sync::Arc;
use std::time::Duration;

use hypergate_channels::catalogue::{self, SubscriptionType};
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_channels::{Error, Start, Topic};
use hypergate_core::{Height, Stream};
use serde_json::Value;

use super::gateway::Gateway;
use super::resume;
use crate::engine::EngineHandle;
use crate::fairness::Share;
use crate::upstream::{AccountTopic, Asker, Membership, Query, Recipient, RelayTopic};

/// The connection's other subscriptions wait meanwhile.
const HISTORY_TIMEOUT: Duration = Duration::from_secs(3);

/// A subscription's meaning, whoever serves it. Two that are equal are the same subscription.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wanted {
    Channel(Topic),
    Account(Arc<AccountTopic>),
    Other(Arc<RelayTopic>),
}

impl Wanted {
    pub fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Error> {
        let kind = catalogue::find(subscription.kind());
        if let Some(topic) = kind.and_then(|kind| kind.topic(subscription, dialect)) {
            return topic.map(Self::Channel);
        }
        match kind.and_then(|kind| kind.account_state) {
            Some(state) => Ok(Self::Account(AccountTopic::parse(state, subscription)?.into())),
            None => Ok(Self::Other(RelayTopic::parse(subscription)?.into())),
        }
    }

    pub fn replaces(&self, earlier: &Self) -> bool {
        matches!((self, earlier), (Self::Channel(topic), Self::Channel(earlier)) if topic.replaces(earlier))
    }
}

impl Gateway {
    /// Works out what a subscriber to the books is to get of the past.
    pub(super) async fn start(
        &self,
        engine: &EngineHandle,
        (kind, topic): (&SubscriptionType, &Topic),
        subscription: &Subscription,
        share: &Arc<Share>,
    ) -> Result<Start, Error> {
        let mut start = Start::default();
        if let Some(stream) = kind.replays {
            start.wants_heights = stream == Stream::Fills && subscription.fields().contains_key("fromHeight");
            if let Some(after) = subscription.optional::<Height>("fromHeight")? {
                let window = self.limits.resume_window;
                if resume::is_possible(engine, (&self.resources.workers, share), stream, after, window).await {
                    start.resume_after = Some(after);
                } else if stream == Stream::Fills {
                    // A book can start again from a snapshot, and a stream of fills cannot.
                    let cause = format!("fromHeight is outside the {} s that can be replayed", window.as_secs());
                    return Err(Error::Unavailable(cause));
                }
            }
        }
        if start.resume_after.is_none() {
            start.upstream_history = self.upstream_history(engine, topic, share).await.unwrap_or_default();
        }
        Ok(start)
    }

    /// `None` if there is no upstream, or it fails. The subscriber then gets what we saw ourselves.
    async fn upstream_history(&self, engine: &EngineHandle, topic: &Topic, share: &Arc<Share>) -> Option<Vec<Value>> {
        let api = self.backends.api.clone()?;
        let query = Query::new(&topic.history_request(engine.health().stamp)?).ok()?;
        let (workers, asker, topic) = (&self.resources.workers, share.clone(), topic.clone());
        let ask = async move { tokio::time::timeout(HISTORY_TIMEOUT, api.ask(&query, Asker::request(&asker))).await };
        let answer = workers.call(share, ask).await.ok()?.ok()?;
        let bytes = answer.len();
        let parse = move || serde_json::from_slice(&answer).ok().map(|history| topic.digest_history(history));
        workers.run_sized(share, bytes, parse).await
    }

    /// For a subscription that the books cannot serve, because of `lack` if they serve its type at all. Returns once
    /// the recipient has its acknowledgement.
    pub(super) async fn join_elsewhere(
        &self,
        wanted: &Wanted,
        lack: Option<Error>,
        mut recipient: Recipient,
    ) -> Result<Membership, Error> {
        let (workers, share) = (&self.resources.workers, recipient.outbox.share.clone());
        if let (Wanted::Account(topic), Some(accounts)) = (wanted, self.backends.accounts.clone()) {
            let topic = topic.clone();
            return workers.call(&share, async move { accounts.join(&topic, recipient).await }).await;
        }
        let Some(relay) = self.backends.relay.clone() else {
            return Err(lack.unwrap_or_else(|| match wanted {
                Wanted::Account(_) => Error::unavailable("this type needs --node-info or --upstream"),
                _ if !RelayTopic::is_known(&recipient.subscription) => Error::Invalid,
                _ => Error::unavailable("no node gives this type: it needs --upstream"),
            }));
        };
        let join = async move { relay.join(&RelayTopic::parse(&mut recipient.subscription)?, recipient).await };
        workers.call(&share, join).await
    }
}
