//! A market that can be shared, with the node's info server and the public API in front of it.

use std::fs::{self, File};
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::serve::ListenerExt;
use parking_lot::{Mutex, MutexGuard};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::api;
use super::config::MarketConfig;
use super::info::{self, Refusal};
use super::market::Market;
use super::snapshot::{Format, Snapshot};

/// A node's port, on loopback: whoever reaches the info server can make it write to any path.
pub const DEFAULT_INFO_ADDR: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 3001);

/// How long a request under way can hold up a shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// Clones share one market. It makes no blocks by itself: see [`run`](super::run).
#[derive(Clone)]
pub struct SimulatedNode(Arc<Shared>);

struct Shared {
    market: Mutex<Market>,
    /// Snapshots are written one at a time, as each holds a copy of every book.
    snapshot_turn: Mutex<()>,
    snapshots_written: AtomicUsize,
}

impl SimulatedNode {
    pub fn new(config: &MarketConfig) -> Self {
        let market = Mutex::new(Market::new(config));
        Self(Arc::new(Shared { market, snapshot_turn: Mutex::new(()), snapshots_written: AtomicUsize::new(0) }))
    }

    /// The servers wait for as long as this is held.
    pub fn market(&self) -> MutexGuard<'_, Market> {
        self.0.market.lock()
    }

    /// How many `fileSnapshot` requests have succeeded.
    pub fn snapshots_written(&self) -> usize {
        self.0.snapshots_written.load(Ordering::SeqCst)
    }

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

    /// Waits for the market off the runtime's threads, as a large block holds it for a while.
    pub(super) async fn with_market<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Market) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let node = self.clone();
        tokio::task::spawn_blocking(move || job(&mut node.market())).await.map_err(info::failure)
    }

    /// Blocks. The market is locked only while the books are copied, and no reader sees half a file.
    pub(super) fn write_snapshot_file(&self, path: &Path, format: Format) -> io::Result<()> {
        let _turn = self.0.snapshot_turn.lock();
        let snapshot = Snapshot::of(&self.market(), format);
        let partial_path = path.with_added_extension(format!("{:08x}.partial", fastrand::u32(..)));
        let mut file = File::create_new(&partial_path)?;
        if let Err(error) = snapshot.write(&mut file).and_then(|()| fs::rename(&partial_path, path)) {
            let _ = fs::remove_file(&partial_path);
            return Err(error);
        }
        self.0.snapshots_written.fetch_add(1, Ordering::SeqCst);
        Ok(())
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
