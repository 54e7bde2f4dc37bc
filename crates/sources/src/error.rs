use std::io;
use std::path::PathBuf;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a source cannot give what it was asked for.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The node's output is wrong.
    #[error(transparent)]
    Node(#[from] hypergate_core::Error),
    #[error("cannot read the node's files: {0}")]
    Files(io::Error),
    #[error("cannot read the snapshot {}: {cause}", path.display())]
    SnapshotFile { path: PathBuf, cause: String },
    #[error("the node does not write mempool_txs: set split_client_blocks to true in its gossip config")]
    NoMempool,
    /// The node did not write a snapshot.
    #[error("{0}")]
    NoSnapshot(String),
    /// NATS cannot be reached, or does not hold what it should.
    #[error("{0}")]
    Nats(String),
    /// A mistake of the operator's, which waiting will not mend.
    #[error("{0}")]
    Settings(String),
    #[error("the books are lost: {0}")]
    Lost(String),
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Compression(#[from] lz4_flex::frame::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The runtime is shutting down.
    #[error(transparent)]
    Cancelled(#[from] tokio::task::JoinError),
}

impl Error {
    pub(crate) fn nats(cause: impl Into<String>) -> Self {
        Self::Nats(cause.into())
    }

    /// As the error of a [`History`](hypergate_core::History).
    pub(crate) fn unavailable(self) -> hypergate_core::Error {
        hypergate_core::Error::Unavailable(self.to_string())
    }
}
