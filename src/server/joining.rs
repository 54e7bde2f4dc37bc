//! Where a subscription is served from: the books, the account poller, the mempool or the relay.

use std::sync::Arc;

use hypergate_channels::catalogue::Resuming;
use hypergate_channels::protocol::{Dialect, Subscription, refuse_mistyped_resume, refuse_moment};
use hypergate_channels::{Error, Topic, catalogue, mempool};
use hypergate_core::Coin;

use super::gateway::Gateway;
use crate::upstream::{AccountTopic, Membership, Recipient, RelayTopic};

/// A subscription's meaning, whoever serves it. Two that are equal are the same subscription.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wanted {
    Channel(Topic),
    Account(Arc<AccountTopic>),
    /// Of these coins, or of all if there are none.
    Mempool(Arc<[Coin]>),
    Other(Arc<RelayTopic>),
}

impl Wanted {
    pub fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Error> {
        let kind = catalogue::find(subscription.kind());
        refuse_moment(subscription)?;
        if kind.is_some_and(|kind| kind.resuming != Resuming::State) {
            refuse_mistyped_resume(subscription)?;
        }
        if let Some(topic) = kind.and_then(|kind| kind.topic(subscription, dialect)) {
            return topic.map(Self::Channel);
        }
        if subscription.kind() == catalogue::MEMPOOL {
            return Ok(Self::Mempool(mempool::parse_coins(subscription)?.into()));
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
    /// For a subscription that the books cannot serve, because of `lack` if they serve its type at all. Returns once
    /// the recipient has its acknowledgement.
    pub(super) async fn join_elsewhere(
        &self,
        wanted: &Wanted,
        mut lack: Option<Error>,
        mut recipient: Recipient,
    ) -> Result<Membership, Error> {
        let (workers, share) = (&self.resources.workers, recipient.outbox.share.clone());
        if let (Wanted::Account(topic), Some(accounts)) = (wanted, self.backends.accounts.clone()) {
            let topic = topic.clone();
            return workers.call(&share, async move { accounts.join(&topic, recipient).await }).await;
        }
        if let Wanted::Mempool(coins) = wanted {
            if self.past.as_ref().is_some_and(|past| past.is_replay) {
                return Err(Error::unavailable("a replay has no mempool, since the archive holds only blocks"));
            }
            if let Some(mempool) = self.backends.mempool.clone() {
                let (opener, coins) = (mempool.clone(), coins.clone());
                match workers.call(&share, async move { opener.feed().await }).await {
                    Ok(feed) => {
                        return workers.call(&share, async move { mempool.join(feed, &coins, recipient).await }).await;
                    }
                    Err(cause) => lack = Some(cause),
                }
            }
        }
        let Some(relay) = self.backends.relay.clone() else {
            return Err(lack.unwrap_or_else(|| match wanted {
                Wanted::Account(_) => Error::unavailable("this type needs --node-info or --upstream"),
                Wanted::Mempool(_) => Error::unavailable("this type needs --node-dir or --nats"),
                Wanted::Channel(_) if self.engine.is_none() => Error::unavailable(
                    "this gateway has only an archive: live data needs --node-dir, --nats or --upstream",
                ),
                _ if !RelayTopic::is_known(&recipient.subscription) => Error::Invalid,
                _ => Error::unavailable("no node gives this type: it needs --upstream"),
            }));
        };
        if recipient.subscription.kind() == catalogue::FEED_STATUS {
            return Ok(relay.join_status(recipient));
        }
        RelayTopic::refuse_resuming(&recipient.subscription)?;
        let is_ours = catalogue::find(recipient.subscription.kind()).is_some_and(|kind| kind.is_ours);
        let join = async move { relay.join(&RelayTopic::parse(&mut recipient.subscription)?, recipient).await };
        // The upstream's refusal of a type that it has never heard of would hide what is really missing.
        workers.call(&share, join).await.map_err(|error| match lack.filter(|_| is_ours) {
            Some(lack) => Error::unavailable(format!("{lack}. Nor does the upstream give it: {error}")),
            None => error,
        })
    }
}
