//! Takes an `/info` request to the node or the upstream, whichever can answer it.

use std::sync::Arc;

use bytes::Bytes;

use super::api::Api;
use super::asker::{Asker, Purpose};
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
        self.cache.get(query, self.fetch(query, asker)).await
    }

    /// For a poll, which would soon spend the upstream's whole budget.
    pub(super) async fn ask_node(&self, query: &Query, share: &Share) -> Result<Bytes, Error> {
        let node = self.node.as_ref().ok_or_else(|| Error::Unsupported(query.kind().into()))?;
        self.cache.get(query, node.ask(query, Asker { share, purpose: Purpose::Subscription })).await
    }

    pub fn has_node(&self) -> bool {
        self.node.is_some()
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
