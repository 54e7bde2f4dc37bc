//! Has the node write a snapshot, and reads it.

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::Duration;
use std::{fs, thread};

use hypergate_core::book::Books;
use hypergate_sources::node::Snapshots;
use hypergate_sources::{Error, Waker, snapshot_file};
use serde_json::json;
use tokio::runtime::Handle;

use crate::http::{HttpError, JsonClient, Reply};

#[derive(Clone)]
pub struct NodeSnapshots {
    pub info: JsonClient,
    pub runtime: Handle,
    /// Where the node writes, as the node sees it.
    pub node_path: PathBuf,
    /// The same file, as we see it.
    pub path: PathBuf,
    pub timeout: Duration,
    pub with_untriggered: bool,
}

impl NodeSnapshots {
    /// Blocks for as long as the node takes.
    pub fn take(&self) -> Result<Books, Error> {
        let request = json!({
            "type": "fileSnapshot",
            "request": {"type": "l4Snapshots", "includeUsers": true, "includeTriggerOrders": self.with_untriggered},
            "outPath": self.node_path.to_string_lossy(),
            "includeHeightInOutput": true,
        });
        let _ = fs::remove_file(&self.path);
        let reply = self.post(request.to_string(), self.timeout).map_err(|error| {
            Error::NoSnapshot(format!("the node's info server (--node-info) gave no snapshot: {error}"))
        })?;
        if !reply.status.is_success() {
            let excerpt = String::from_utf8_lossy(&reply.body[..reply.body.len().min(200)]);
            return Err(Error::NoSnapshot(format!("the node refused a snapshot with {}: {excerpt:?}", reply.status)));
        }
        if !self.path.exists() {
            return Err(Error::NoSnapshot(format!(
                "the node wrote no snapshot at {}; if it sees another file system, set --snapshot-path and \
                 --node-snapshot-path to one shared file",
                self.path.display()
            )));
        }
        let books = snapshot_file::read(&self.path);
        let _ = fs::remove_file(&self.path);
        books
    }

    /// Blocks too.
    pub fn post(&self, request: String, timeout: Duration) -> Result<Reply, HttpError> {
        let info = self.info.clone();
        // On the runtime's own threads, a shutdown cancels the request instead of breaking its timer.
        let posted = self.runtime.spawn(async move { info.post(request, timeout).await });
        self.runtime.block_on(posted).map_err(|error| HttpError::Broken(error.to_string()))?
    }
}

/// Takes each snapshot on a thread of its own, for a source, which must not block.
pub struct SnapshotThread {
    node: NodeSnapshots,
    waker: Waker,
    under_way: Option<Receiver<Result<Books, Error>>>,
}

impl SnapshotThread {
    pub fn new(node: NodeSnapshots, waker: Waker) -> Self {
        Self { node, waker, under_way: None }
    }
}

impl Snapshots for SnapshotThread {
    fn request(&mut self) {
        let (sender, receiver) = mpsc::sync_channel(1);
        let (node, waker) = (self.node.clone(), self.waker.clone());
        // If there is no thread to be had, the receiver reports the dropped sender.
        let _ = thread::Builder::new().name("snapshot".into()).spawn(move || {
            let _ = sender.send(node.take());
            waker.wake();
        });
        self.under_way = Some(receiver);
    }

    fn poll(&mut self) -> Option<Result<Books, Error>> {
        match self.under_way.as_ref()?.try_recv() {
            Ok(outcome) => Some(outcome),
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => Some(Err(Error::NoSnapshot("no thread could load the snapshot".into()))),
        }
    }

    fn has_untriggered(&self) -> bool {
        self.node.with_untriggered
    }
}
