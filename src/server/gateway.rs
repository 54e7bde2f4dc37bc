use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::connections::Connections;
use super::limits::Limits;
use super::private::Private;
use super::readiness::Readiness;
use super::tls::Tls;
use crate::auth::{Keys, Secret};
use crate::delivery::Shards;
use crate::engine::EngineHandle;
use crate::fairness::Resources;
use crate::history::Past;
use crate::upstream::{Accounts, Api, Directory, Info, Mempool, Relay, UpstreamMids};
use crate::usage::Ledger;

/// All that a request may need.
pub struct Gateway {
    /// A pure relay has none.
    pub engine: Option<EngineHandle>,
    /// Set if there is an archive.
    pub past: Option<Past>,
    pub shards: Arc<Shards>,
    pub resources: Arc<Resources>,
    pub backends: Backends,
    pub private: Option<Private>,
    pub keys: Keys,
    pub usage: Ledger,
    /// Without it, the admin API is off.
    pub admin_token: Option<Secret>,
    pub limits: Limits,
    pub readiness: Readiness,
    pub connections: Connections,
    pub tls: Option<Tls>,
    /// From then on `/readyz` fails.
    pub shutdown: CancellationToken,
}

/// What the gateway can ask besides its own books.
pub struct Backends {
    pub info: Arc<Info>,
    pub directory: Arc<Directory>,
    pub api: Option<Arc<Api>>,
    pub relay: Option<Arc<Relay>>,
    /// Set if there are books, and a node to ask.
    pub accounts: Option<Arc<Accounts>>,
    /// Set if there is a node, or NATS.
    pub mempool: Option<Arc<Mempool>>,
    /// Set if there are books, and an upstream.
    pub mids: Option<Arc<UpstreamMids>>,
}

impl Gateway {
    /// Whether a request is one that only the private stream may serve.
    pub(super) fn needs_signature(&self, request: &str) -> bool {
        self.private.as_ref().is_some_and(|private| private.reserves(request))
    }
}
