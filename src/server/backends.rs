//! Who answers a request, whether it came by HTTP or by `post`.

use std::sync::Arc;

use bytes::Bytes;

use super::Gateway;
use crate::auth::Key;
use crate::channels::Channels;
use crate::engine::{EngineHandle, QueryError};
use crate::metrics::Metrics;
use crate::protocol::{Dialect, Subscription};
use crate::upstream::{AccountLimits, Accounts, Api, Asker, Failure, Info, Query, Relay, without_height};

/// What the gateway can ask besides its engine.
pub struct Backends {
    pub info: Arc<Info>,
    pub api: Option<Arc<Api>>,
    pub relay: Option<Arc<Relay>>,
    /// Set by [`start`](Self::start), if there is an engine and a node to ask.
    pub accounts: Option<Arc<Accounts>>,
    pub account_limits: AccountLimits,
    pub max_pending_posts: usize,
}

impl Backends {
    pub fn start(&mut self, engine: Option<&EngineHandle>, metrics: &Metrics) {
        if let Some(engine) = engine.filter(|_| self.info.has_node()) {
            let accounts = Arc::new(Accounts::new(self.info.clone(), engine.clone(), self.account_limits));
            self.accounts = Some(accounts.clone());
            let help = "Account subscriptions that the node is polled for";
            metrics.on_scrape(move |scrape| scrape.gauge("account_topics", help, accounts.topic_count() as u32));
        }
        if let Some(relay) = self.relay.clone() {
            if engine.is_none() {
                relay.stay_connected();
            }
            metrics.on_scrape(move |scrape| relay.report(scrape));
        }
    }
}

impl Gateway {
    /// From the books if they hold the answer, else from the node or the upstream.
    pub(super) async fn answer(&self, query: &Query, key: &Key) -> Result<Bytes, Failure> {
        if self.needs_signature(query.json()) {
            return Err(Failure::Unsigned);
        }
        let Some(engine) = self.engine.as_ref().filter(|_| Channels::answers(query.kind())) else {
            let json = self.backends.info.ask(query, Asker::Client).await?;
            let is_strict = query.kind() == "l2Book" && key.dialect == Dialect::Hyperliquid;
            return Ok(is_strict.then(|| without_height(&json, "")).flatten().map_or(json, Bytes::from));
        };
        let request = Subscription::parse(query.json()).ok_or(Failure::Invalid)?;
        engine.query(request, key.dialect).await.map(Bytes::from).map_err(|error| match error {
            QueryError::Invalid => Failure::Invalid,
            QueryError::NotReady => Failure::NotReady,
        })
    }

    pub(super) fn needs_signature(&self, request: &str) -> bool {
        self.private.as_ref().is_some_and(|private| private.reserves(request))
    }

    pub(super) async fn act(&self, payload: Bytes, key: &Key) -> Result<Bytes, Failure> {
        if key.read_only {
            return Err(Failure::ReadOnly);
        }
        self.backends.api.as_ref().ok_or(Failure::NoUpstream)?.act(payload).await
    }
}
