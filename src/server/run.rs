//! Runs the listeners, and what watches over the connections.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use hypergate_websocket::Close;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::gateway::Gateway;
use super::listener::{MAX_ADMIN_SOCKETS, Site};
use super::{admin, routes};
use crate::metrics::Metrics;

/// How long clients get to see their close frame, or their last answer, at a shutdown.
const GOODBYE: Duration = Duration::from_secs(2);
/// How long the store of usage may hold up a start or a stop.
const STORE_PATIENCE: Duration = Duration::from_secs(3);

pub struct Listeners {
    pub public: TcpListener,
    pub admin: Option<TcpListener>,
}

/// Serves until `closing`, and then closes every connection.
pub async fn run(listeners: Listeners, gateway: Gateway, metrics: Metrics, closing: CancellationToken) {
    let gateway = Arc::new(gateway);
    let site = |router, tls, max_sockets| Site {
        router,
        tls,
        max_sockets,
        handshake_timeout: gateway.limits.handshake_timeout,
        write_timeout: gateway.limits.idle_timeout,
        closing: closing.clone(),
    };
    let public = site(routes::router(gateway.clone()), gateway.tls.clone(), gateway.limits.max_http_sockets);
    let public = public.serve(listeners.public);
    let admin = listeners
        .admin
        .map(|admin| site(admin::router(gateway.clone(), metrics), None, MAX_ADMIN_SOCKETS).serve(admin));
    let sockets = async {
        tokio::select! {
            () = gateway.resources.memory.enforce() => {}
            () = gateway.enforce_keys() => {}
            () = closing.cancelled() => {}
        }
        gateway.connections.close_all(Close::GOING_AWAY).await;
    };

    // A key that used up its quota before a restart must not get in again.
    let _ = timeout(STORE_PATIENCE, gateway.usage.sync(true)).await;
    let (counted, stop) = (gateway.clone(), CancellationToken::new());
    let stop_syncing = stop.clone().drop_guard();
    let syncing = tokio::spawn(async move { counted.usage.keep_in_sync(|| counted.keys.has_quota(), stop).await });
    tokio::select! {
        _ = async { tokio::join!(public, OptionFuture::from(admin), sockets) } => {}
        () = async { closing.cancelled().await; tokio::time::sleep(GOODBYE).await } => {}
    }
    drop(stop_syncing);
    if timeout(STORE_PATIENCE, syncing).await.is_err() {
        tracing::warn!("the last seconds of usage are not stored: the store does not answer");
    }
}
