//! `hypergate publish`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::process::listen;
use crate::config::PublishSettings;
use crate::metrics::Metrics;
use crate::nats::{Progress, Publisher};
use crate::server::{Site, metrics_route};
use crate::source::Doorbell;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn run(settings: &PublishSettings, shutdown: CancellationToken) -> Result<()> {
    let access = settings.nats.access()?.context("set --nats to a NATS server, such as nats://localhost:4222")?;
    let (retention, progress) = (settings.retention()?, Arc::<Progress>::default());
    if let Some(address) = settings.admin_listen {
        let (router, closing) = (admin_routes(progress.clone()), shutdown.clone());
        let site = Site { router, tls: None, handshake_timeout: REQUEST_TIMEOUT, closing };
        tokio::spawn(site.serve(listen(address, "--admin-listen")?));
    }
    let doorbell = Doorbell::default();
    let Some(source) = shutdown.run_until_cancelled(settings.node.source(&doorbell)).await.transpose()? else {
        return Ok(());
    };
    let publish = move || {
        let publish =
            async { Publisher::connect(&access, retention, source, progress).await.run(&doorbell, &shutdown).await };
        Handle::current().block_on(shutdown.run_until_cancelled(publish))
    };
    tokio::task::spawn_blocking(publish).await?.unwrap_or(Ok(()))
}

fn admin_routes(progress: Arc<Progress>) -> Router {
    let (metrics, scraped) = (Metrics::default(), progress.clone());
    metrics.on_scrape(move |scrape| scraped.report(scrape));
    let readyz = async move || {
        let reason = progress.unready_reason();
        let status = if reason.is_none() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
        (status, Json(json!({"ready": reason.is_none(), "reason": reason, "height": progress.height()})))
    };
    metrics_route(metrics).route("/healthz", get("ok\n")).route("/readyz", get(readyz))
}
