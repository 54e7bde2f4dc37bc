//! A publisher, with its probes and metrics.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use hypergate_sources::Waker;
use hypergate_sources::nats::{Progress, Publisher, PublisherStats, Retention, publish_mempool};
use serde_json::json;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::sources::{nats_access, node_source};
use crate::config::PublishSettings;
use crate::metrics::{Metrics, Scrape};
use crate::server::{MAX_ADMIN_SOCKETS, Site, metrics_route};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn publish(
    settings: &PublishSettings,
    admin: Option<TcpListener>,
    shutdown: CancellationToken,
) -> Result<()> {
    let access = nats_access(&settings.nats)?.context("set --nats to a NATS server, such as nats://localhost:4222")?;
    let retention = retention(settings)?;
    let (progress, metrics) = (Arc::<Progress>::default(), Metrics::default());
    if let Some(admin) = admin {
        tracing::info!("metrics are at http://{}/metrics", admin.local_addr()?);
        let site = Site {
            router: admin_routes(progress.clone(), metrics.clone()),
            tls: None,
            max_sockets: MAX_ADMIN_SOCKETS,
            handshake_timeout: REQUEST_TIMEOUT,
            write_timeout: REQUEST_TIMEOUT,
            closing: shutdown.clone(),
        };
        tokio::spawn(site.serve(admin));
    }

    let waker = Waker::default();
    let Some(source) = shutdown.run_until_cancelled(node_source(&settings.node, &waker, &metrics)).await.transpose()?
    else {
        return Ok(());
    };
    if let Some(data_dir) = settings.node.node_dir.clone() {
        let access = access.clone();
        let publish = async move { publish_mempool(&access, &data_dir).await };
        tokio::spawn(shutdown.clone().run_until_cancelled_owned(publish));
    }
    let publish = move || {
        let publish = async {
            Publisher::connect(async || access.connect().await, retention, source, progress)
                .await
                .run(&waker, &shutdown)
                .await
        };
        Handle::current().block_on(shutdown.run_until_cancelled(publish))
    };
    Ok(tokio::task::spawn_blocking(publish).await?.unwrap_or(Ok(()))?)
}

fn retention(settings: &PublishSettings) -> Result<Retention> {
    ensure!(
        settings.nats_snapshot_secs <= settings.nats_retention_secs / 2,
        "--nats-retention-secs must be at least twice --nats-snapshot-secs: a gateway needs the blocks after a snapshot"
    );
    Ok(Retention {
        age: Duration::from_secs(settings.nats_retention_secs.into()),
        bytes: i64::from(settings.nats_max_mb) << 20,
        replicas: settings.nats_replicas.into(),
        snapshot_interval: Duration::from_secs(settings.nats_snapshot_secs.into()),
    })
}

fn admin_routes(progress: Arc<Progress>, metrics: Metrics) -> Router {
    let scraped = progress.clone();
    metrics.on_scrape(move |scrape| report(&scraped, scrape));
    let readyz = async move || {
        let reason = progress.unready_reason();
        let status = if reason.is_none() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
        (status, Json(json!({"ready": reason.is_none(), "reason": reason, "height": progress.stats().height})))
    };
    metrics_route(metrics).route("/healthz", get("ok\n")).route("/readyz", get(readyz))
}

fn report(progress: &Progress, scrape: &mut Scrape) {
    let PublisherStats { height, blocks, bytes, gaps } = progress.stats();
    scrape.gauge("publisher_ready", "1 while /readyz is 200", u8::from(progress.unready_reason().is_none()));
    scrape.gauge("publisher_height", "The node's last block that the stream has", height as f64);
    scrape.counter("publisher_blocks", "Blocks that this publisher was first with", blocks);
    scrape.counter("publisher_bytes", "Bytes that it added to the stream", bytes);
    scrape.counter("publisher_gaps", "Times that it went on after blocks that no publisher had", gaps);
}
