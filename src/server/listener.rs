//! Accepts sockets, and speaks HTTP on them until they upgrade.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::head_timer::HeadTimer;
use super::http_sockets::{HttpSocket, HttpSockets};
use super::socket::{Socket, Transport};
use super::tls::Tls;

/// For an admin address, which only probes and scrapers use.
pub const MAX_ADMIN_SOCKETS: usize = 16;
/// Clients count on Hyperliquid's three minutes, and fail if a connection closes just as they use it again.
const KEEP_ALIVE: Duration = Duration::from_secs(240);
const MAX_HEADER_BYTES: usize = 32 << 10;

/// What is served on one address.
pub struct Site {
    pub router: Router,
    pub tls: Option<Tls>,
    pub max_sockets: usize,
    pub handshake_timeout: Duration,
    /// How long a client may leave an answer unread.
    pub write_timeout: Duration,
    pub closing: CancellationToken,
}

impl Site {
    /// Returns after `closing`, when the requests that were under way have their answers.
    pub async fn serve(self, listener: TcpListener) {
        let site = Arc::new(self);
        let sockets = HttpSockets::new(site.max_sockets);
        // A socket that has been pushed out keeps its descriptor until its task has run.
        let descriptors = Arc::new(Semaphore::new(site.max_sockets + 1));
        let accept = async || (descriptors.clone().acquire_owned().await, listener.accept().await);
        let tasks = TaskTracker::new();
        while let Some((descriptor, accepted)) = site.closing.run_until_cancelled(accept()).await {
            let (tcp, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Most likely out of descriptors, which only time mends.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let (site, entry) = (site.clone(), sockets.add(peer));
            tasks.spawn(async move {
                entry.evicted.run_until_cancelled(site.handshake(tcp, entry.clone())).await;
                drop(descriptor);
            });
        }
        drop(listener);
        tasks.close();
        tasks.wait().await;
    }

    async fn handshake(&self, tcp: TcpStream, entry: Arc<HttpSocket>) {
        let _ = tcp.set_nodelay(true);
        let timer = HeadTimer::new();
        let socket = Socket::new(tcp, self.write_timeout, timer.clone());
        let Some(tls) = &self.tls else { return self.speak_http(Transport::Left(socket), entry, timer).await };
        match tokio::time::timeout(self.handshake_timeout, tls.acceptor().accept(socket)).await {
            Ok(Ok(socket)) => self.speak_http(Transport::Right(Box::new(socket)), entry, timer).await,
            Ok(Err(error)) => tracing::debug!(peer = %entry.peer, %error, "a TLS handshake failed"),
            Err(_) => {}
        }
    }

    async fn speak_http(&self, socket: Transport, entry: Arc<HttpSocket>, timer: HeadTimer) {
        let routes = TowerToHyperService::new(self.router.clone());
        let with_peer = service_fn(|mut request: hyper::Request<_>| {
            request.extensions_mut().insert(entry.clone());
            timer.serve(routes.call(request))
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new())
            .header_read_timeout(KEEP_ALIVE.max(self.handshake_timeout))
            .max_buf_size(MAX_HEADER_BYTES);
        let mut serving = pin!(http.serve_connection(TokioIo::new(socket), with_peer).with_upgrades());
        tokio::select! {
            _ = &mut serving => {}
            () = timer.expired(self.handshake_timeout) => {}
            () = self.closing.cancelled() => {
                serving.as_mut().graceful_shutdown();
                let _ = serving.await;
            }
        }
    }
}
