//! HTTP and WebSocket.

mod admin;
mod backends;
mod connection;
mod connections;
mod listener;
mod liveness;
mod page;
mod posts;
pub mod private;
mod rate;
mod reading;
mod rest;
mod routes;
mod session;
mod sources;
mod target;
mod tls;
mod usage;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

pub use self::admin::metrics_route;
pub use self::backends::Backends;
use self::connections::Connections;
pub use self::listener::Site;
pub use self::tls::Tls;
use crate::auth::{Key, Keys};
use crate::engine::{EngineHandle, Readiness};
use crate::metrics::Metrics;
use crate::ws::Close;

/// How long clients get to see their close frame, or their last answer, at a shutdown.
const GOODBYE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_connections: usize,
    pub max_queue_bytes: usize,
    pub max_total_queue_bytes: usize,
    pub requests_per_second: u32,
    pub handshake_timeout: Duration,
    pub idle_timeout: Duration,
    pub resume_window: Duration,
}

impl Limits {
    fn for_key(self, key: &Key) -> Self {
        Self {
            max_queue_bytes: key.max_queue_bytes.unwrap_or(self.max_queue_bytes),
            requests_per_second: key.requests_per_second.unwrap_or(self.requests_per_second),
            ..self
        }
    }
}

/// All that a request may need.
pub struct Gateway {
    /// A pure relay has none.
    pub engine: Option<EngineHandle>,
    pub backends: Backends,
    pub private: Option<private::Private>,
    pub keys: Keys,
    pub limits: Limits,
    pub readiness: Readiness,
    pub connections: Connections,
    pub tls: Option<Tls>,
    /// From then on `/readyz` fails.
    pub shutdown: CancellationToken,
}

pub struct Listeners {
    pub public: TcpListener,
    pub admin: Option<TcpListener>,
}

/// Serves until `closing`, and then closes every connection.
pub async fn run(listeners: Listeners, gateway: Gateway, metrics: Metrics, closing: CancellationToken) {
    let (handshake_timeout, gateway) = (gateway.limits.handshake_timeout, Arc::new(gateway));
    let site = |router, tls| Site { router, tls, handshake_timeout, closing: closing.clone() };
    let public = site(routes::router(gateway.clone()), gateway.tls.clone()).serve(listeners.public);
    let admin = listeners.admin.map(|admin| site(admin::router(gateway.clone(), metrics), None).serve(admin));
    let sockets = async {
        tokio::select! {
            () = gateway.connections.bound_memory(gateway.limits.max_total_queue_bytes) => {}
            () = gateway.connections.enforce(&gateway.keys) => {}
            () = closing.cancelled() => {}
        }
        gateway.connections.close_all(Close::GOING_AWAY).await;
    };
    tokio::select! {
        _ = async { tokio::join!(public, OptionFuture::from(admin), sockets) } => {}
        () = async { closing.cancelled().await; tokio::time::sleep(GOODBYE).await } => {}
    }
}
