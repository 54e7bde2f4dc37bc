//! All the checks of a node, in their order.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use hypergate_core::lines::Layout;

use super::report::Report;
use super::{audit, block_times, disk, files, mempool, oracle, pace, snapshots};
use crate::upstream::NodeSnapshots;

pub struct NodeChecks {
    pub data_dir: Option<PathBuf>,
    pub snapshots: Option<NodeSnapshots>,
    /// From `--snapshot`.
    pub snapshot_file: Option<PathBuf>,
    /// How long to watch the files grow.
    pub watch: Duration,
    /// The time between the audit's snapshots, if there is to be one.
    pub audit: Option<Duration>,
}

impl NodeChecks {
    pub async fn run(self, report: &Report) -> Result<()> {
        let report = report.clone();
        Ok(tokio::task::spawn_blocking(move || self.run_blocking(&report)).await?)
    }

    fn run_blocking(self, report: &Report) {
        let folders = files::check(self.data_dir.as_deref(), report);
        if let Some(folders) = &folders {
            disk::check(&folders.data_dir, report);
            pace::check(folders, self.watch, report);
            oracle::check(folders, report);
            mempool::check(&folders.data_dir, self.watch, report);
            if folders.layout == Layout::Streaming {
                block_times::check(folders, self.watch, report);
            }
        }
        if let Some(path) = &self.snapshot_file {
            snapshots::check_file(path, folders.as_ref(), report);
        }
        let node = self.snapshots.map(snapshots::beside_the_gateway);
        let books = match &node {
            Some(node) => snapshots::check_node(node, folders.as_ref(), report),
            None => {
                snapshots::note_no_node(self.snapshot_file.is_some(), report);
                None
            }
        };
        match (self.audit, folders, node, books) {
            (None, ..) => {}
            (Some(interval), Some(folders), Some(node), Some(first)) => {
                audit::run(&folders, &node, first, interval, report);
            }
            _ => report.fail("audit", "it needs the node's files and its snapshots", "mend what is reported above"),
        }
    }
}
