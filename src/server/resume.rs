//! Works out what a subscriber to the book thread is to get of the time before it joined.

use std::sync::Arc;
use std::time::Duration;

use hypergate_channels::catalogue::{Resuming, SubscriptionType};
use hypergate_channels::protocol::{Since, Subscription};
use hypergate_channels::status::gap_message;
use hypergate_channels::{Error, Kind, Resume, Start, Topic};
use serde_json::Value;

use super::gateway::Gateway;
use crate::auth::Key;
use crate::delivery::Outbox;
use crate::engine::{EngineHandle, Rebuilt};
use crate::upstream::{self, Asker, Query};

/// The connection's other subscriptions wait meanwhile.
const HISTORY_TIMEOUT: Duration = Duration::from_secs(3);

/// A subscription that is about to join.
pub struct Newcomer<'a> {
    pub gateway: &'a Gateway,
    pub key: &'a Key,
    pub engine: &'a EngineHandle,
    pub outbox: &'a Outbox,
    pub kind: &'a SubscriptionType,
    pub topic: &'a Topic,
    pub subscription: &'a Subscription,
    /// It takes the place of another of its connection's, and goes on from where that is.
    pub is_replacement: bool,
}

impl Newcomer<'_> {
    pub async fn start(&self) -> Result<(Start, Option<Box<Resume>>), Error> {
        let since = if self.kind.resuming == Resuming::State { None } else { self.subscription.since()? };
        let wants_heights = self.kind.resuming == Resuming::Events && self.subscription.mentions_since();
        if self.kind.resuming != Resuming::State && self.subscription.mentions_since() {
            self.engine.store.expect_resumes(self.topic.kinds(false));
        }
        let resume = match since {
            Some(since) => self.resume(since, wants_heights).await?,
            None => None,
        };

        let mut start = resume.as_ref().map_or_else(Start::default, Resume::start);
        start.wants_heights = wants_heights;
        start.knows_books = since.is_some();
        if resume.is_none() {
            if self.topic.shows_past() {
                self.engine.wait_until(Rebuilt::Enough).await;
            }
            match self.upstream_history().await {
                Some(history) => start.upstream_history = history,
                // It is not refused, since SDKs ignore errors and would then miss the live events too.
                None => {
                    start.lacks_history = true;
                    start.history_gap = self.outbox.has_status().then(|| gap_message(self.kind.name, None, None));
                }
            }
        }
        Ok((start, resume.map(Box::new)))
    }

    /// `None` for a book that starts again from a snapshot.
    async fn resume(&self, since: Since, wants_heights: bool) -> Result<Option<Resume>, Error> {
        let limits = &self.gateway.limits;
        match self.kind.resuming {
            Resuming::Numbered => {
                Err(Error::unavailable(format!("{since} cannot be honoured, since the epoch belongs to one gateway")))
            }
            Resuming::Book if !self.is_replacement => Ok(self.locate(since, false, limits.resume_window).await.ok()),
            Resuming::Book | Resuming::State => Ok(None),
            Resuming::Events => {
                let mut located = self.locate(since, wants_heights, limits.event_window).await;
                // No file has these. They are worked out from the fills, which goes on for a while after a start.
                if located.is_err() && self.topic.kinds(false).contains(&Kind::Liquidations) {
                    self.engine.wait_until(Rebuilt::All).await;
                    located = self.locate(since, wants_heights, limits.event_window).await;
                }
                let resume = located?;
                match resume.known_gap(&self.engine.store).filter(|_| !self.outbox.has_status()) {
                    Some(gap) => Err(Error::unavailable(format!(
                        "there is a gap after {since}: {gap}. Subscribe to feedStatus first to resume across it"
                    ))),
                    None => Ok(Some(resume)),
                }
            }
        }
    }

    async fn locate(&self, since: Since, wants_heights: bool, window: Duration) -> Result<Resume, Error> {
        let (store, topic) = (self.engine.store.clone(), self.topic.clone());
        let bound = self.key.entitlements.as_ref().filter(|own| own.history().is_some_and(|history| history <= window));
        let window = bound.and_then(|own| own.history()).unwrap_or(window);
        let locate = move || Resume::locate(&store, &topic, wants_heights, since, window);
        let located = self.gateway.resources.readers.run(&self.outbox.share, locate).await;
        located.map_err(|error| match bound {
            Some(own) => Error::unavailable(format!("{error}; {}", own.too_old())),
            None => error,
        })
    }

    /// Empty if no upstream has such a history. `None` if one has, and it failed to load.
    async fn upstream_history(&self) -> Option<Vec<Value>> {
        // Otherwise the topic is about to be relayed, with the upstream's own first message.
        let is_served = self.kind.needs.is_none_or(|stream| self.engine.store.is_written(stream));
        let api = self.gateway.backends.api.clone().filter(|_| is_served);
        let Some((api, request)) = api.zip(self.topic.history_request(self.engine.health().stamp)) else {
            return Some(Vec::new());
        };
        let query = Query::new(&request).ok()?;
        let (workers, share) = (&self.gateway.resources.workers, &self.outbox.share);

        let asker = Arc::clone(share);
        let ask = async move { tokio::time::timeout(HISTORY_TIMEOUT, api.ask(&query, Asker::request(&asker))).await };
        let answer = match workers.call(share, ask).await.ok()? {
            Err(upstream::Error::Refused(..)) => return Some(Vec::new()),
            outcome => outcome.ok()?,
        };

        let (bytes, topic) = (answer.len(), self.topic.clone());
        let parse = move || serde_json::from_slice(&answer).ok().map(|history| topic.digest_history(history));
        workers.run_sized(share, bytes, parse).await
    }
}
