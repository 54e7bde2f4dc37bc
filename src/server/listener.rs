//! Accepts sockets, and speaks HTTP on them until they upgrade.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::tls::Tls;

/// Sockets that have not upgraded. Past this, new ones are closed at once.
const MAX_HTTP_CONNECTIONS: u32 = 4_096;
const MAX_HEADER_BYTES: usize = 32 << 10;

/// What is served on one address.
pub struct Site {
    pub router: Router,
    pub tls: Option<Tls>,
    pub handshake_timeout: Duration,
    pub closing: CancellationToken,
}

impl Site {
    /// Returns after `closing`, when the requests that were under way have their answers.
    pub async fn serve(self, listener: TcpListener) {
        let (site, places) = (Arc::new(self), Arc::new(Semaphore::new(MAX_HTTP_CONNECTIONS as usize)));
        while let Some(accepted) = site.closing.run_until_cancelled(listener.accept()).await {
            let (socket, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Most likely out of descriptors, which only time mends.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let (site, Ok(place)) = (site.clone(), places.clone().try_acquire_owned()) else { continue };
            tokio::spawn(async move {
                site.greet(socket, peer).await;
                drop(place);
            });
        }
        drop(listener);
        let _ = places.acquire_many(MAX_HTTP_CONNECTIONS).await;
    }

    async fn greet(&self, socket: TcpStream, peer: SocketAddr) {
        let _ = socket.set_nodelay(true);
        let Some(tls) = &self.tls else { return self.speak_http(socket, peer).await };
        match tokio::time::timeout(self.handshake_timeout, tls.acceptor().accept(socket)).await {
            Ok(Ok(socket)) => self.speak_http(socket, peer).await,
            Ok(Err(error)) => tracing::debug!(%peer, %error, "a TLS handshake failed"),
            Err(_) => {}
        }
    }

    async fn speak_http(&self, socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, peer: SocketAddr) {
        let routes = TowerToHyperService::new(self.router.clone());
        let with_peer = service_fn(move |mut request: hyper::Request<_>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            routes.call(request)
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(self.handshake_timeout).max_buf_size(MAX_HEADER_BYTES);
        let mut serving = pin!(http.serve_connection(TokioIo::new(socket), with_peer).with_upgrades());
        if self.closing.run_until_cancelled(&mut serving).await.is_none() {
            serving.as_mut().graceful_shutdown();
            let _ = serving.await;
        }
    }
}
