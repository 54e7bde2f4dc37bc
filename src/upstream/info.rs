//! Takes an `/info` request to the node or the upstream, whichever can answer it.

use std::sync::Arc;

use bytes::Bytes;

use super::api::Api;
use super::asker::{Asker, Purpose};
use super::batch::Batch;
use super::cache::Cache;
use super::error::Error;
use super::node::NodeInfo;
use super::query::Query;
use crate::fairness::Share;

pub struct Info {
    node: Option<NodeInfo>,
    upstream: Option<Arc<Api>>,
    cache: Cache,
}

impl Info {
    pub fn new(node: Option<NodeInfo>, upstream: Option<Arc<Api>>) -> Self {
        Self { node, upstream, cache: Cache::default() }
    }

    /// The answer is valid JSON.
    pub async fn ask(&self, query: &Query, asker: Asker<'_>) -> Result<Bytes, Error> {
        if let Some(node) = &self.node
            && let Some(batch) = Batch::parse(query)
        {
            return Ok(batch?.answer(node.timeout(), |query| async move { self.fetch(&query, asker).await }).await);
        }
        self.cache.get(query, self.fetch(query, asker)).await
    }

    /// A poll would soon spend the upstream's whole budget, so it goes there only while the node lags.
    pub(super) async fn poll(&self, query: &Query, share: &Share) -> Result<Bytes, Error> {
        let node = self.node.as_ref().ok_or_else(|| Error::Unsupported(query.kind().into()))?;
        let asker = Asker { share, purpose: Purpose::Poll };
        match (self.cache.get(query, node.ask(query, asker)).await, &self.upstream) {
            (Err(lagging @ Error::Lagging(_)), Some(upstream)) => {
                upstream.ask(query, asker).await.map_err(|error| both(&lagging, error))
            }
            (outcome, _) => outcome,
        }
    }

    /// Past the cache, and past a lagging node if there is an upstream.
    pub(super) async fn ask_afresh(&self, query: &Query, asker: Asker<'_>) -> Result<Bytes, Error> {
        match (&self.node, &self.upstream) {
            (Some(node), Some(upstream)) if node.is_lagging().await => upstream.ask(query, asker).await,
            _ => self.fetch(query, asker).await,
        }
    }

    pub fn has_node(&self) -> bool {
        self.node.is_some()
    }

    /// Whether polls go to the upstream for now.
    pub(super) fn polls_upstream(&self) -> bool {
        self.upstream.is_some() && self.node.as_ref().is_some_and(NodeInfo::was_lagging)
    }

    async fn fetch(&self, query: &Query, asker: Asker<'_>) -> Result<Bytes, Error> {
        // A node leaves the asset contexts out of this one.
        let upstream_knows_more = query.kind() == "webData2" && self.upstream.is_some();
        let from_node = match &self.node {
            Some(node) if !upstream_knows_more => node.ask(query, asker).await,
            _ => Err(Error::Unsupported(query.kind().into())),
        };
        match (from_node, &self.upstream) {
            (Err(_), Some(upstream)) => upstream.ask(query, asker).await,
            (outcome, _) => outcome,
        }
    }
}

/// The upstream's error, for a client that has no cause to expect one of the upstream's.
fn both(lagging: &Error, error: Error) -> Error {
    match error {
        Error::Refused(..) => error,
        _ => Error::Failed(error.status(), format!("{lagging}; {error}")),
    }
}
