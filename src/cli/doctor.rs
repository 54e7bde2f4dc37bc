//! `hypergate doctor`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, value_parser};
use tokio_util::sync::CancellationToken;

use crate::config::{self, NatsSettings, NodeSettings};
use crate::doctor::{self, NodeChecks, Report};
use crate::wiring;

#[derive(Args)]
pub struct Settings {
    /// The TOML file that `serve` uses. Variables and flags win over it
    #[arg(long, value_name = "FILE", value_parser = config::path)]
    config: Option<PathBuf>,

    /// Also take a second snapshot, replay the files between the two, and compare every order
    #[arg(long)]
    audit: bool,

    /// The time between the audit's two snapshots
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u64).range(..=86_400))]
    audit_secs: u64,

    /// How long to watch the files grow
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u64).range(1..=3_600))]
    watch_secs: u64,

    #[command(flatten)]
    node: NodeSettings,

    #[command(flatten)]
    nats: NatsSettings,
}

pub async fn run(settings: &Settings, shutdown: CancellationToken) -> Result<()> {
    shutdown.run_until_cancelled(examine(settings)).await.context("interrupted")?
}

async fn examine(settings: &Settings) -> Result<()> {
    let report = Report::default();
    doctor::check_arguments(&report);
    if let Some(access) = wiring::nats_access(&settings.nats)? {
        let is_beside_node = settings.node.node_dir.is_some();
        doctor::nats::check(&access, Duration::from_secs(settings.watch_secs), is_beside_node, &report).await;
        if !is_beside_node && !settings.audit {
            return report.verdict();
        }
    }
    let node = NodeChecks {
        data_dir: settings.node.node_dir.clone(),
        snapshots: wiring::node_snapshots(&settings.node)?,
        snapshot_file: settings.node.snapshot.clone(),
        watch: Duration::from_secs(settings.watch_secs),
        audit: settings.audit.then(|| Duration::from_secs(settings.audit_secs)),
    };
    node.run(&report).await?;
    report.verdict()
}
