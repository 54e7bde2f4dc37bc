//! Who answers a request, whether it came by HTTP or by `post`.

use std::sync::Arc;

use bytes::Bytes;

use super::Gateway;
use crate::auth::Key;
use crate::channels::Channels;
use crate::engine::QueryError;
use crate::protocol::Subscription;
use crate::upstream::{Api, Asker, Failure, Info, Query};

/// What the gateway can ask besides its engine.
pub struct Backends {
    pub info: Arc<Info>,
    pub api: Option<Arc<Api>>,
    pub max_pending_posts: usize,
}

impl Gateway {
    /// From the books if they hold the answer, else from the node or the upstream.
    pub(super) async fn answer(&self, query: &Query, key: &Key) -> Result<Bytes, Failure> {
        if self.needs_signature(query.json()) {
            return Err(Failure::Unsigned);
        }
        let Some(engine) = self.engine.as_ref().filter(|_| Channels::answers(query.kind())) else {
            return self.backends.info.ask(query, Asker::Client).await;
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
