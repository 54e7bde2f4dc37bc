//! Runs a simulated node in real time.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use futures_util::future::OptionFuture;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::block::{Layout, millis};
use super::config::{MarketConfig, check};
use super::faults::FaultPlan;
use super::faults::schedule::Schedule;
use super::files::NodeFiles;
use super::node::SimulatedNode;
use super::producer::Producer;

#[derive(Clone, Debug)]
pub struct Options {
    pub market: MarketConfig,
    pub layout: Layout,
    /// The `hl/data` folder. What an earlier run left there is deleted, since this run does not continue it.
    pub data_dir: PathBuf,
    pub block_interval: Duration,
    pub max_disk_bytes: Option<u64>,
    pub faults: FaultPlan,
}

/// Writes blocks and answers `/info`, and the API if it has a listener, until `shutdown`, or until a write fails.
pub async fn run(
    options: Options,
    info_listener: TcpListener,
    api_listener: Option<TcpListener>,
    shutdown: CancellationToken,
) -> anyhow::Result<()> {
    run_on(None, options, info_listener, api_listener, shutdown).await
}

/// As [`run`], going on with `node` if one is given.
pub async fn run_on(
    node: Option<SimulatedNode>,
    options: Options,
    info_listener: TcpListener,
    api_listener: Option<TcpListener>,
    shutdown: CancellationToken,
) -> anyhow::Result<()> {
    let Options { market, layout, data_dir, block_interval, max_disk_bytes, faults } = options;
    market.validate()?;
    check("block interval", block_interval, Duration::from_millis(1)..=Duration::from_secs(3_600))?;
    let cannot_write = format!("the simulator cannot write to {}", data_dir.display());

    let prepare = move || -> io::Result<_> {
        let mut files = NodeFiles::create(data_dir, layout)?;
        files.clear()?;
        if let Some(max_bytes) = max_disk_bytes {
            files = files.with_max_bytes(max_bytes);
        }
        Ok((files, node.unwrap_or_else(|| SimulatedNode::new(&market))))
    };
    let (files, node) = tokio::task::spawn_blocking(prepare).await?.context(cannot_write.clone())?;
    node.delay_snapshots(faults.snapshot_delay);
    let producer = Producer::new(node.clone(), files).with_fault_duration(faults.duration);

    // Dropping `keep_producing` stops the thread, so it also stops if this future is dropped.
    let (keep_producing, stop_signal) = mpsc::channel();
    let (report, outcome) = oneshot::channel();
    let stop_serving = shutdown.child_token();
    let info_server = node.serve_info(info_listener, stop_serving.clone());
    let api_server = OptionFuture::from(api_listener.map(|listener| node.serve_api(listener, stop_serving.clone())));
    std::thread::Builder::new().name("simulator".into()).spawn(move || {
        let _stop_serving_on_exit = stop_serving.drop_guard();
        let _ = report.send(produce_blocks(producer, Schedule::new(&faults), block_interval, &stop_signal));
    })?;

    let served = tokio::try_join!(info_server, async { api_server.await.transpose() });
    drop(keep_producing);
    outcome.await.context("the simulator's thread stopped unexpectedly")?.context(cannot_write)?;
    served.map(drop).context("one of the simulator's servers failed")
}

fn produce_blocks(
    mut producer: Producer,
    mut schedule: Schedule,
    interval: Duration,
    stop: &Receiver<()>,
) -> io::Result<()> {
    let mut due = Instant::now();
    let mut time_ms = 0;
    while stop.recv_timeout(due.saturating_duration_since(Instant::now())) == Err(RecvTimeoutError::Timeout) {
        time_ms = wall_clock_ms().max(time_ms + 1);
        if let Some(fault) = schedule.due(time_ms, producer.is_healthy()) {
            producer.trigger(fault);
        }
        producer.step(time_ms)?;
        // After a stall the pace resumes, without a burst to make up for it.
        due = (due + interval).max(Instant::now());
    }
    Ok(())
}

fn wall_clock_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, millis)
}
