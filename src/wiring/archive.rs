//! The archive, and a recorder with a source of its own, so that a slow store never holds up a gateway's books.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::http::Uri;
use bytes::Bytes;
use hypergate_archive::{Archive, Cadence, Metadata, Place, Recorder, RecorderStats, Retention};
use hypergate_sources::Waker;
use hypergate_sources::nats::NatsSource;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::sources::{nats_access, node_source};
use crate::config::{ArchiveSettings, CadenceSettings, NatsSettings, NodeSettings, RecordSettings, RecordingSettings};
use crate::history::metadata_request;
use crate::http::JsonClient;
use crate::metrics::Metrics;
use crate::server::{MAX_ADMIN_SOCKETS, Site, metrics_route};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
/// What SDKs ask a node at their start, beside each builder dex's `meta`.
const METADATA: [&str; 5] = ["perpDexs", "meta", "spotMeta", "allPerpMetas", "outcomeMeta"];

pub fn place(settings: &ArchiveSettings) -> Result<Place> {
    Ok(Place::new(settings.archive.clone().context("set --archive to a folder, or to s3://bucket/prefix")?)?)
}

pub fn cadence(settings: &CadenceSettings) -> Cadence {
    let seconds = |count: u32| Duration::from_secs(count.into());
    Cadence { segment: seconds(settings.archive_segment_secs), checkpoint: seconds(settings.archive_checkpoint_secs) }
}

pub(super) async fn open(settings: &ArchiveSettings, creates: bool, metrics: &Metrics) -> Result<Archive> {
    let place = place(settings)?;
    let archive =
        spawn_blocking(move || if creates { Archive::create(&place) } else { Archive::open(&place) }).await??;
    let measured = archive.clone();
    metrics.on_scrape(move |scrape| {
        let bytes: u64 = measured.holdings().iter().map(|holding| holding.bytes).sum();
        scrape.gauge("archive_bytes", "The size of the archive's objects", bytes as f64);
    });
    Ok(archive)
}

/// `hypergate record`.
pub async fn record(settings: &RecordSettings, admin: Option<TcpListener>, shutdown: CancellationToken) -> Result<()> {
    let has_source = settings.node.node_dir.is_some() || !settings.nats.nats.is_empty();
    ensure!(has_source, "set --node-dir to the node's hl/data folder, or --nats to a NATS server");
    let metrics = Metrics::default();
    let archive = open(&settings.archive, true, &metrics).await?;
    if let Some(admin) = admin {
        tracing::info!("metrics are at http://{}/metrics", admin.local_addr()?);
        let site = Site {
            router: metrics_route(metrics.clone()),
            tls: None,
            max_sockets: MAX_ADMIN_SOCKETS,
            handshake_timeout: REQUEST_TIMEOUT,
            write_timeout: REQUEST_TIMEOUT,
            closing: shutdown.clone(),
        };
        tokio::spawn(site.serve(admin));
    }
    start_recorder(archive, &settings.recording, (&settings.node, &settings.nats), &metrics, shutdown).await?.await
}

/// The result ends after `shutdown`, once all that was read is stored.
pub(super) async fn start_recorder(
    archive: Archive,
    settings: &RecordingSettings,
    (node, nats): (&NodeSettings, &NatsSettings),
    metrics: &Metrics,
    shutdown: CancellationToken,
) -> Result<impl Future<Output = Result<()>> + use<>> {
    let access = nats_access(nats)?;
    ensure!(access.is_some() || node.node_dir.is_some(), "recording needs blocks: set --node-dir or --nats");
    ensure!(
        access.is_none() || !settings.prune_node_files,
        "--prune-node-files is for a recorder that reads those files, and not NATS"
    );
    let retention = Retention {
        max_age: settings.archive_max_days.map(|days| Duration::from_secs(u64::from(days) * 86_400)),
        max_bytes: settings.archive_max_mb.map(|mb| u64::from(mb) << 20),
        prune: node.node_dir.clone().filter(|_| settings.prune_node_files),
    };
    let (metadata, stats) = (metadata(node.node_info.clone()), report(metrics));
    let recorder = Recorder { archive, cadence: cadence(&settings.cadence), retention, metadata, stats };

    let (waker, should_stop) = (Waker::default(), move || shutdown.is_cancelled());
    let running = match access {
        Some(access) => {
            let source = Box::new(NatsSource::start(access, waker.clone())?);
            spawn_blocking(move || recorder.follow(source, &waker, &should_stop))
        }
        None => {
            // A gateway in the same process has the node write its own snapshots meanwhile, and measures the disk.
            let mut node = node.clone();
            node.snapshot_path = node.snapshot_path.map(|path| path.with_added_extension("recorder"));
            node.node_snapshot_path = node.node_snapshot_path.map(|path| path + ".recorder");
            let source = node_source(&node, &waker, &Metrics::default()).await?;
            spawn_blocking(move || recorder.follow_node(source, &waker, &should_stop))
        }
    };
    Ok(async { running.await?.context("the recorder has stopped") })
}

fn report(metrics: &Metrics) -> Arc<RecorderStats> {
    let stats = Arc::<RecorderStats>::default();
    let scraped = stats.clone();
    metrics.on_scrape(move |scrape| {
        scrape.gauge("archive_height", "The last block that is stored", scraped.height.load(Relaxed) as f64);
        scrape.counter(
            "archive_failures",
            "Times that the archive could not be written",
            scraped.failures.load(Relaxed),
        );
    });
    stats
}

fn metadata(node_info: Option<Uri>) -> Metadata {
    let (client, runtime) = (node_info.map(JsonClient::new), Handle::current());
    Box::new(move || {
        let Some(client) = &client else { return Vec::new() };
        let mut requests: Vec<_> = METADATA.iter().rev().map(|kind| metadata_request(kind, "")).collect();
        let mut answers: Vec<(String, Bytes)> = Vec::new();
        while let Some(request) = requests.pop() {
            let Ok(reply) = runtime.block_on(client.post(request.clone(), REQUEST_TIMEOUT)) else { break };
            let json = serde_json::from_slice::<Value>(&reply.body).ok();
            let Some(json) = json.filter(|_| reply.status.is_success()) else { continue };
            if request == metadata_request("perpDexs", "") {
                let dexes = json.as_array().into_iter().flatten().filter_map(|dex| dex["name"].as_str());
                requests.extend(dexes.map(|dex| metadata_request("meta", dex)));
            }
            answers.push((request, reply.body));
        }
        answers
    })
}
