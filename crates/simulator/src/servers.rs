//! The node's info server and the public API, in front of a simulated node.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use axum::Router;
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::node::SimulatedNode;
use super::{api, info};

/// A node's port, on loopback: whoever reaches the info server can make it write to any path.
pub const DEFAULT_INFO_ADDR: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 3001);

/// How long a request under way can hold up a shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

impl SimulatedNode {
    /// Answers `POST /info` until `shutdown`. The future borrows nothing, so it can be spawned.
    pub fn serve_info(
        &self,
        listener: TcpListener,
        shutdown: CancellationToken,
    ) -> impl Future<Output = io::Result<()>> + Send + use<> {
        let router = info::router(self.clone());
        async move {
            let address = listener.local_addr()?;
            if !address.ip().is_loopback() {
                tracing::warn!(%address, "anyone who reaches the simulator's info server can overwrite files as this user");
            }
            serve(listener, router, shutdown).await
        }
    }

    /// Plays Hyperliquid's own API until `shutdown`: `POST /info`, `POST /exchange` and `GET /ws`.
    /// An action is answered by the next block, so someone must be making them.
    pub fn serve_api(
        &self,
        listener: TcpListener,
        shutdown: CancellationToken,
    ) -> impl Future<Output = io::Result<()>> + Send + use<> {
        serve(listener, api::router(self.clone(), shutdown.clone()), shutdown)
    }
}

async fn serve(listener: TcpListener, router: Router, shutdown: CancellationToken) -> io::Result<()> {
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let server = axum::serve(listener, router).with_graceful_shutdown(shutdown.clone().cancelled_owned());
    let out_of_patience = async {
        shutdown.cancelled().await;
        tokio::time::sleep(SHUTDOWN_GRACE).await;
    };
    tokio::select! {
        _ = server.into_future() => {}
        () = out_of_patience => {}
    }
    Ok(())
}
