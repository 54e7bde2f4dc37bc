//! Where the mempool's lines come from. They are large, so they share no thread or connection with the blocks.

use std::path::PathBuf;

use bytes::Bytes;
use tokio::sync::{OnceCell, mpsc};

use crate::error::Result;
use crate::nats::{Access, Link};
use crate::node::follow_mempool;

pub const MEMPOOL_FOLDER: &str = "mempool_txs";
/// Ten times the largest that is known.
pub(crate) const MAX_LINE_BYTES: usize = 16 << 20;
pub(crate) const MAX_WAITING_LINES: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub enum MempoolItem {
    Line(Bytes),
    /// Some lines may be missing here.
    Gap,
}

impl From<Bytes> for MempoolItem {
    fn from(line: Bytes) -> Self {
        Self::Line(line)
    }
}

pub enum MempoolSource {
    /// The node's data folder.
    Files(PathBuf),
    /// It connects on first need.
    Nats(Access, Box<OnceCell<Link>>),
}

impl MempoolSource {
    /// The lines from now on, for as long as the receiver is kept. With several publishers, a line comes from each.
    pub async fn open(&self) -> Result<mpsc::Receiver<MempoolItem>> {
        match self {
            Self::Files(data_dir) => follow_mempool(data_dir),
            Self::Nats(access, link) => link.get_or_try_init(|| access.connect()).await?.follow_mempool().await,
        }
    }
}
