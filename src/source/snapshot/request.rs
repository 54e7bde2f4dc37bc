//! Has the node write a snapshot, and reads it.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tokio::runtime::Handle;

use super::parse::read_file;
use crate::book::Books;
use crate::http::{JsonClient, Reply};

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
    pub fn take(&self) -> Result<Books> {
        let request = json!({
            "type": "fileSnapshot",
            "request": {"type": "l4Snapshots", "includeUsers": true, "includeTriggerOrders": self.with_untriggered},
            "outPath": self.node_path.to_string_lossy(),
            "includeHeightInOutput": true,
        });
        let _ = fs::remove_file(&self.path);
        let reply = self
            .post(request.to_string(), self.timeout)
            .context("the node's info server (--node-info) gave no snapshot")?;
        let excerpt = String::from_utf8_lossy(&reply.body[..reply.body.len().min(200)]);
        ensure!(reply.status.is_success(), "the node refused a snapshot with {}: {excerpt:?}", reply.status);
        ensure!(
            self.path.exists(),
            "the node wrote no snapshot at {}; if it sees another file system, set --snapshot-path and \
             --node-snapshot-path to one shared file",
            self.path.display()
        );
        let books = read_file(&self.path);
        let _ = fs::remove_file(&self.path);
        books
    }

    /// Blocks too.
    pub fn post(&self, request: String, timeout: Duration) -> Result<Reply> {
        let info = self.info.clone();
        // On the runtime's own threads, a shutdown cancels the request instead of breaking its timer.
        let posted = self.runtime.spawn(async move { info.post(request, timeout).await });
        Ok(self.runtime.block_on(posted)??)
    }
}
