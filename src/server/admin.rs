//! What balancers and monitoring ask: whether the gateway is ready, and its metrics.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;

use super::Gateway;
use super::usage::Usage;
use crate::engine::Health;
use crate::fanout::memory;
use crate::metrics::{Metrics, Scrape};
use crate::ws::Close;

const METRICS_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// These are on both addresses.
pub fn probes() -> Router<Arc<Gateway>> {
    Router::new().route("/healthz", get("ok\n")).route("/readyz", get(readyz))
}

pub fn router(gateway: Arc<Gateway>, metrics: Metrics) -> Router {
    let (reported, started) = (gateway.clone(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
    metrics.on_scrape(move |scrape| report(&reported, started, scrape));
    probes().with_state(gateway).merge(metrics_route(metrics))
}

pub fn metrics_route(metrics: Metrics) -> Router {
    Router::new().route("/metrics", get(async move || ([(header::CONTENT_TYPE, METRICS_TYPE)], metrics.render())))
}

async fn readyz(State(gateway): State<Arc<Gateway>>) -> Response {
    let health = gateway.engine.as_ref().map(|engine| engine.health());
    let reason = unready_reason(&gateway, health.as_ref());
    let mut body = json!({"ready": reason.is_none(), "reason": reason});
    if let Some(health) = health {
        body["height"] = health.stamp.height.into();
        body["lag_ms"] = health.lag().map(|lag| lag.as_millis() as u64).into();
        body["stalled"] = health.stalled.map(|stream| stream.folder()).into();
    }
    (if reason.is_none() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }, Json(body)).into_response()
}

fn unready_reason(gateway: &Gateway, health: Option<&Health>) -> Option<String> {
    if gateway.shutdown.is_cancelled() {
        return Some("shutting down".into());
    }
    match health {
        Some(health) => health.unready_reason(gateway.readiness),
        None => gateway.backends.relay.as_ref()?.unready_reason(),
    }
}

fn report(gateway: &Gateway, started: Duration, scrape: &mut Scrape) {
    let health = gateway.engine.as_ref().map(|engine| engine.health());
    scrape.gauges("build_info", "Always 1", "version", [(env!("CARGO_PKG_VERSION"), 1)]);
    scrape.gauge("start_time_seconds", "When the gateway started, since the Unix epoch", started.as_secs_f64());
    scrape.gauge("ready", "Whether /readyz passes", unready_reason(gateway, health.as_ref()).is_none());
    let files = [("keys", gateway.keys.is_stale()), ("tls", gateway.tls.as_ref().map(|tls| tls.is_stale()))];
    let files = files.into_iter().filter_map(|(file, is_stale)| Some((file, is_stale?.into())));
    scrape.gauges("reload_failing", "Whether a file is broken, so that its older contents are in force", "file", files);
    if let Some(health) = health {
        report_books(&health, scrape);
    }
    report_clients(gateway, scrape);
}

fn report_books(health: &Health, scrape: &mut Scrape) {
    scrape.gauge("block_height", "The last block applied", health.stamp.height as f64);
    if let Some(lag) = health.lag() {
        scrape.gauge("lag_seconds", "How far the last block's time is behind the clock", lag.as_secs_f64());
    }
    scrape.counter("recoveries", "Times that the books were in doubt and needed a new snapshot", health.recoveries);
    let help = "From the read that completes a block until its frames are written, or queued for slow clients";
    scrape.histogram("file_to_socket_seconds", help, &health.file_to_socket);
}

fn report_clients(gateway: &Gateway, scrape: &mut Scrape) {
    let mut report = gateway.connections.report();
    for name in gateway.keys.names() {
        report.by_key_name.entry(name).or_default();
    }
    let by_key = |read: fn(&Usage) -> u64| report.by_key_name.iter().map(move |(name, usage)| (name, read(usage)));
    scrape.gauges("connections", "Open WebSocket connections", "key", by_key(|usage| usage.connections));
    scrape.gauges("subscriptions", "Active subscriptions", "key", by_key(|usage| usage.subscriptions));
    scrape.counters("sent_bytes", "WebSocket bytes written, after compression", "key", by_key(|usage| usage.bytes));
    let help = "Connections closed because they fell too far behind";
    scrape.counters("slow_readers", help, "key", by_key(|usage| usage.slow_readers));
    // A series that begins at 1 shows no increase, so the one that has an alert begins at 0.
    let closes = report.closes.into_iter().chain([(Close::OUT_OF_MEMORY.code, 0)]);
    scrape.counters("closes", "Connections that ended, by close code", "code", closes);

    let limits = &gateway.limits;
    scrape.gauge("max_connections", "The limit on open connections", limits.max_connections as f64);
    scrape.gauge("queued_bytes", "Memory held for clients' queues, snapshots and subscriptions", memory::held() as f64);
    scrape.gauge("max_queued_bytes", "The limit on that memory", limits.max_total_queue_bytes as f64);
}
