//! The settings that say where the node is.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use hyper::Uri;

use super::values;
use crate::http::JsonClient;
use crate::source::Doorbell;
use crate::source::node::{NodeSource, Recovery};
use crate::source::snapshot::{self, NodeSnapshots};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "The node")]
pub struct NodeSettings {
    /// The node's hl/data folder
    #[arg(long, value_name = "DIR", value_parser = values::path)]
    pub node_dir: Option<PathBuf>,

    /// The node's /info, for snapshots and account queries. Without it there is no recovery
    #[arg(long, value_name = "URL", value_parser = values::info_url)]
    pub node_info: Option<Uri>,

    /// Start from this snapshot, plain or gzip, instead of asking the node for one
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub snapshot: Option<PathBuf>,

    /// Where to read the snapshots that the node writes [default: a file in the temporary folder]
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub snapshot_path: Option<PathBuf>,

    /// The same file as the node sees it, if the two run in different containers
    #[arg(long, value_name = "FILE")]
    pub node_snapshot_path: Option<String>,

    /// How long the node may take to write a snapshot
    #[arg(long, value_name = "N", default_value_t = 120, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub snapshot_timeout_secs: u64,

    /// The least time between two snapshots. It doubles while they fail, up to a minute
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u64).range(1..=60_000))]
    pub snapshot_retry_ms: u64,

    /// Leave untriggered orders out of snapshots, and so do without triggerBook
    #[arg(long)]
    pub no_trigger_book: bool,
}

impl NodeSettings {
    /// Call it within the runtime.
    pub fn snapshots(&self) -> Result<Option<NodeSnapshots>> {
        ensure!(
            self.node_snapshot_path.is_none() || self.snapshot_path.is_some(),
            "--node-snapshot-path needs --snapshot-path: the same file as the gateway sees it"
        );
        let Some(url) = &self.node_info else { return Ok(None) };
        let temporary = || std::env::temp_dir().join(format!("hypergate-{}.json", uuid::Uuid::new_v4().simple()));
        let path = std::path::absolute(self.snapshot_path.clone().unwrap_or_else(temporary))?;
        ensure!(!path.is_dir(), "--snapshot-path must name a file, and {} is a folder", path.display());
        Ok(Some(NodeSnapshots {
            info: JsonClient::new(url.clone()),
            runtime: tokio::runtime::Handle::current(),
            node_path: self.node_snapshot_path.as_ref().map_or_else(|| path.clone(), PathBuf::from),
            path,
            timeout: Duration::from_secs(self.snapshot_timeout_secs),
            with_untriggered: !self.no_trigger_book,
        }))
    }

    /// Loads `--snapshot`, if there is one, so that a bad file is refused at the start.
    pub async fn source(&self, doorbell: &Doorbell) -> Result<NodeSource> {
        let data_dir = self
            .node_dir
            .clone()
            .context("set --node-dir to the node's hl/data folder, or --upstream to relay another API")?;
        ensure!(
            !data_dir.is_file(),
            "--node-dir must be the node's hl/data folder, and {} is a file",
            data_dir.display()
        );
        let node = self.snapshots()?;
        ensure!(
            node.is_some() || self.snapshot.is_some(),
            "the books need a snapshot: set --node-info to the node's /info (http://localhost:3001/info), or --snapshot"
        );
        if node.is_none() {
            tracing::warn!("without --node-info there is no recovery: after a fault in the files, nothing is served");
        }
        let first = self.snapshot.clone();
        let first = tokio::task::spawn_blocking(|| first.map(|path| snapshot::read_file(&path)).transpose()).await??;
        let recovery = Recovery::new(first, node, Duration::from_millis(self.snapshot_retry_ms), doorbell.clone());
        Ok(NodeSource::new(data_dir, recovery, doorbell.clone()))
    }
}
