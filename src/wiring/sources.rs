//! The node's files, and NATS.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hypergate_sources::nats::{Access, LinkStats, NatsSource};
use hypergate_sources::node::{NodeSource, Recovery};
use hypergate_sources::{MempoolSource, Source, Waker, snapshot_file};

use crate::config::{NatsSettings, NodeSettings, ServeSettings};
use crate::disk::Disk;
use crate::http::JsonClient;
use crate::metrics::Metrics;
use crate::upstream::{NodeSnapshots, SnapshotThread};

/// `None` for a gateway that has only an upstream or an archive.
pub async fn source(settings: &ServeSettings, waker: &Waker, metrics: &Metrics) -> Result<Option<Box<dyn Source>>> {
    // NATS wins over `--node-dir`, so that one file can serve a publisher and a gateway.
    if let Some(access) = nats_access(&settings.nats)? {
        let source = NatsSource::start(access, waker.clone())?;
        let stats = source.stats();
        metrics.on_scrape(move |scrape| {
            let LinkStats { is_connected, connections, received_bytes } = stats();
            scrape.gauge("nats_connected", "1 while a NATS server is connected", u8::from(is_connected));
            scrape.counter("nats_connections", "Connections made to NATS", connections);
            scrape.counter("nats_received_bytes", "Bytes from NATS, snapshots and replays included", received_bytes);
        });
        return Ok(Some(Box::new(source)));
    }
    let has_node = settings.node.node_dir.is_some() || settings.node.snapshot.is_some();
    if (settings.upstream.upstream.is_some() || settings.archive.archive.is_some()) && !has_node {
        return Ok(None);
    }
    Ok(Some(Box::new(node_source(&settings.node, waker, metrics).await?)))
}

/// From wherever the blocks come.
pub fn mempool(settings: &ServeSettings) -> Result<Option<MempoolSource>> {
    let on_nats = nats_access(&settings.nats)?.map(|access| MempoolSource::Nats(access, Default::default()));
    Ok(on_nats.or_else(|| settings.node.node_dir.clone().map(MempoolSource::Files)))
}

/// `None` without `--nats`.
pub fn nats_access(settings: &NatsSettings) -> Result<Option<Access>> {
    ensure!(settings.nats_cert.is_some() == settings.nats_key.is_some(), "--nats-cert and --nats-key need each other");
    if settings.nats.is_empty() {
        return Ok(None);
    }
    let access = Access {
        urls: settings.nats.iter().map(|url| url.expose().into()).collect(),
        name: settings.nats_name.clone(),
        credentials: settings.nats_creds.clone(),
        authority: settings.nats_ca.clone(),
        certificate: settings.nats_cert.clone().zip(settings.nats_key.clone()),
    };
    access.check()?;
    Ok(Some(access))
}

/// `None` without `--node-info`. Call it within the runtime.
pub fn node_snapshots(settings: &NodeSettings) -> Result<Option<NodeSnapshots>> {
    ensure!(
        settings.node_snapshot_path.is_none() || settings.snapshot_path.is_some(),
        "--node-snapshot-path needs --snapshot-path: the same file as the gateway sees it"
    );
    let Some(url) = &settings.node_info else { return Ok(None) };
    let temporary = || std::env::temp_dir().join(format!("hypergate-{}.json", uuid::Uuid::new_v4().simple()));
    let path = std::path::absolute(settings.snapshot_path.clone().unwrap_or_else(temporary))?;
    ensure!(!path.is_dir(), "--snapshot-path must name a file, and {} is a folder", path.display());
    Ok(Some(NodeSnapshots {
        info: JsonClient::new(url.clone()),
        runtime: tokio::runtime::Handle::current(),
        node_path: settings.node_snapshot_path.as_ref().map_or_else(|| path.clone(), PathBuf::from),
        path,
        timeout: Duration::from_secs(settings.snapshot_timeout_secs),
        with_untriggered: !settings.no_trigger_book,
    }))
}

/// Loads `--snapshot`, if there is one, so that a bad file is refused at the start.
pub async fn node_source(settings: &NodeSettings, waker: &Waker, metrics: &Metrics) -> Result<NodeSource> {
    let unset = "set --node-dir to the node's hl/data folder, or --upstream to relay another API";
    let data_dir = settings.node_dir.clone().context(unset)?;
    ensure!(!data_dir.is_file(), "--node-dir must be the node's hl/data folder, and {} is a file", data_dir.display());
    let node = node_snapshots(settings)?;
    ensure!(
        node.is_some() || settings.snapshot.is_some(),
        "the books need a snapshot: set --node-info to the node's /info (http://localhost:3001/info), or --snapshot"
    );
    if node.is_none() {
        tracing::warn!("without --node-info there is no recovery: after a fault in the files, nothing is served");
    }
    let measured = data_dir.clone();
    metrics.on_scrape(move |scrape| {
        if let Ok(Disk { free_bytes, size_bytes }) = Disk::of(&measured) {
            scrape.gauge("node_disk_free_bytes", "Free space on the disk that the node writes to", free_bytes as f64);
            scrape.gauge("node_disk_size_bytes", "The size of that disk", size_bytes as f64);
        }
    });

    let first = settings.snapshot.clone();
    let first = tokio::task::spawn_blocking(|| first.map(|path| snapshot_file::read(&path)).transpose()).await??;
    let node = node.map(|node| Box::new(SnapshotThread::new(node, waker.clone())) as _);
    let recovery = Recovery::new(first, node, Duration::from_millis(settings.snapshot_retry_ms));
    let mut source = NodeSource::new(data_dir, recovery, waker.clone(), Instant::now());
    if settings.block_times {
        source.use_block_times();
    }
    Ok(source)
}
