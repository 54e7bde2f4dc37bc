//! A market that can be shared.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::config::MarketConfig;
use super::market::Market;
use super::refusal::{Refusal, failure};
use super::snapshot::{Format, Snapshot};

/// Clones share one market. It makes no blocks by itself: see [`run`](super::run).
#[derive(Clone)]
pub struct SimulatedNode(Arc<Shared>);

struct Shared {
    market: Mutex<Market>,
    /// Snapshots are written one at a time, as each holds a copy of every book.
    snapshot_turn: Mutex<()>,
    snapshots_written: AtomicUsize,
    snapshot_delay: Mutex<Duration>,
}

impl SimulatedNode {
    pub fn new(config: &MarketConfig) -> Self {
        Self(Arc::new(Shared {
            market: Mutex::new(Market::new(config)),
            snapshot_turn: Mutex::default(),
            snapshots_written: AtomicUsize::new(0),
            snapshot_delay: Mutex::default(),
        }))
    }

    /// The servers wait for as long as this is held.
    pub fn market(&self) -> MutexGuard<'_, Market> {
        self.0.market.lock()
    }

    /// How many `fileSnapshot` requests have succeeded.
    pub fn snapshots_written(&self) -> usize {
        self.0.snapshots_written.load(Ordering::SeqCst)
    }

    /// Makes each `fileSnapshot` wait that long, but for the node's first: a gateway starts at once and recovers slowly.
    pub fn delay_snapshots(&self, delay: Duration) {
        *self.0.snapshot_delay.lock() = delay;
    }

    pub(super) async fn wait_before_snapshot(&self) {
        let delay = *self.0.snapshot_delay.lock();
        if !delay.is_zero() && self.snapshots_written() > 0 {
            let height = self.with_market(|market| market.height()).await.ok();
            tracing::warn!(?delay, height, "the simulated node delays a snapshot");
            tokio::time::sleep(delay).await;
        }
    }

    /// Waits for the market off the runtime's threads, as a large block holds it for a while.
    pub(super) async fn with_market<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Market) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let node = self.clone();
        tokio::task::spawn_blocking(move || job(&mut node.market())).await.map_err(failure)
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
