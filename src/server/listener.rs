//! Accepts sockets, and speaks HTTP on them until they upgrade.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

/// Sockets that have not upgraded. Past this, new ones are closed at once.
const MAX_HTTP_CONNECTIONS: usize = 4_096;
const MAX_HEADER_BYTES: usize = 32 << 10;

/// Never returns.
pub async fn accept(listener: TcpListener, router: Router, handshake_timeout: Duration) {
    let places = Arc::new(Semaphore::new(MAX_HTTP_CONNECTIONS));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(handshake_timeout).max_buf_size(MAX_HEADER_BYTES);
    loop {
        let socket = match listener.accept().await {
            Ok((socket, _)) => socket,
            Err(error) => {
                // Most likely out of descriptors, which only time mends.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Ok(place) = places.clone().try_acquire_owned() else { continue };
        let _ = socket.set_nodelay(true);
        let serving = http.serve_connection(TokioIo::new(socket), TowerToHyperService::new(router.clone()));
        tokio::spawn(async move {
            let _ = serving.with_upgrades().await;
            drop(place);
        });
    }
}
