//! HTTP and WebSocket.

mod backends;
mod connection;
mod connections;
mod listener;
mod liveness;
mod posts;
pub mod private;
mod rate;
mod reading;
mod rest;
mod routes;
mod session;
mod target;

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

pub use self::backends::Backends;
use self::connections::Connections;
use crate::auth::Keys;
use crate::engine::{EngineHandle, Readiness};
use crate::ws::Close;

/// How long clients get to see their close frame at a shutdown.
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
}

/// Serves until `shutdown`, and then closes every connection.
pub async fn run(listener: TcpListener, gateway: Gateway, shutdown: CancellationToken) {
    let gateway = Arc::new(gateway);
    tokio::select! {
        () = listener::accept(listener, routes::router(gateway.clone()), gateway.limits.handshake_timeout) => {}
        () = gateway.connections.bound_memory(gateway.limits.max_total_queue_bytes) => {}
        () = shutdown.cancelled() => {}
    }
    let _ = tokio::time::timeout(GOODBYE, gateway.connections.close_all(Close::GOING_AWAY)).await;
}
