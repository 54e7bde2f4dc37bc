//! The settings that say where the node is.

use std::path::PathBuf;

use clap::Args;
use hyper::Uri;

use super::values;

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

    /// In the streaming layout, end each block by the node's block times, and not when the next begins. Check it first
    /// with `doctor`
    #[arg(long)]
    pub block_times: bool,

    /// Leave untriggered orders out of snapshots, and so do without triggerBook
    #[arg(long)]
    pub no_trigger_book: bool,
}
