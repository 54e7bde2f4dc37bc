//! Accepts sockets, and speaks HTTP on them until they upgrade.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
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
        let (socket, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                // Most likely out of descriptors, which only time mends.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Ok(place) = places.clone().try_acquire_owned() else { continue };
        let _ = socket.set_nodelay(true);
        let routes = TowerToHyperService::new(router.clone());
        let with_peer = service_fn(move |mut request: hyper::Request<_>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            routes.call(request)
        });
        let serving = http.serve_connection(TokioIo::new(socket), with_peer);
        tokio::spawn(async move {
            let _ = serving.with_upgrades().await;
            drop(place);
        });
    }
}
