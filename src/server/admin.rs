//! What balancers and monitoring ask: whether the gateway is ready, and its metrics.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use hypergate_channels::memory;
use hypergate_core::{Coin, Health};
use hypergate_websocket::Close;
use serde_json::json;

use super::gateway::Gateway;
use super::readiness::lag;
use super::report::KeyTotals;
use super::{admin_api, page};
use crate::auth::Rejection;
use crate::fairness::Share;
use crate::metrics::{Metrics, Scrape};

const METRICS_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// These are on both addresses.
pub fn probes() -> Router<Arc<Gateway>> {
    Router::new().route("/healthz", get("ok\n")).route("/readyz", get(readyz))
}

pub fn router(gateway: Arc<Gateway>, metrics: Metrics) -> Router {
    let (reported, started) = (gateway.clone(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
    metrics.on_scrape(move |scrape| report(&reported, started, scrape));
    let routes = probes().merge(admin_api::router(gateway.clone())).with_state(gateway);
    routes.merge(metrics_route(metrics)).fallback(async |request: Request| page::admin_file(&request))
}

pub fn metrics_route(metrics: Metrics) -> Router {
    // With thousands of keys it takes long enough to hold up handshakes.
    let render = async move || {
        let text = tokio::task::spawn_blocking(move || metrics.render()).await;
        ([(header::CONTENT_TYPE, METRICS_TYPE)], text.unwrap_or_default())
    };
    Router::new().route("/metrics", get(render))
}

async fn readyz(State(gateway): State<Arc<Gateway>>) -> Response {
    let health = gateway.engine.as_ref().map(|engine| engine.health());
    let reason = unready_reason(&gateway, health.as_ref());
    let mut body = json!({"ready": reason.is_none(), "reason": reason});
    if let Some(health) = health {
        body["height"] = health.stamp.height.into();
        body["lag_ms"] = lag(&health).map(|lag| lag.as_millis() as u64).into();
        body["stale"] = health.stale.iter().map(Coin::name).collect();
        body["stalled"] = health.stalled.map(|stream| stream.folder()).into();
    }
    (if reason.is_none() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }, Json(body)).into_response()
}

fn unready_reason(gateway: &Gateway, health: Option<&Health>) -> Option<String> {
    if gateway.shutdown.is_cancelled() {
        return Some("shutting down".into());
    }
    if !gateway.keys.is_loaded() {
        return Some(Rejection::NotLoaded.to_string());
    }
    match health {
        Some(health) => gateway.readiness.unready_reason(health),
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
    if let Some(is_failing) = gateway.usage.is_failing() {
        scrape.gauge("usage_store_failing", "Whether usage cannot be stored or read", is_failing);
    }
    if let Some((engine, health)) = gateway.engine.as_ref().zip(health) {
        report_books(&health, scrape);
        let help = "From the read that completes a block until its frames are written, or queued for slow clients";
        scrape.histogram("file_to_socket_seconds", help, &engine.file_to_socket);
    }
    report_clients(gateway, scrape);
    report_shares(gateway, scrape);
}

fn report_books(health: &Health, scrape: &mut Scrape) {
    scrape.gauge("block_height", "The last block applied", health.stamp.height as f64);
    if let Some(lag) = lag(health) {
        scrape.gauge("lag_seconds", "How far the last block's time is behind the clock", lag.as_secs_f64());
    }
    scrape.gauge("stale_books", "Books that wait for a snapshot while the others go on", health.stale.len() as u32);
    scrape.counter(
        "recoveries",
        "Times that some or all books were in doubt and needed a new snapshot",
        health.recoveries,
    );
}

fn report_clients(gateway: &Gateway, scrape: &mut Scrape) {
    let mut report = gateway.connections.report();
    for name in gateway.keys.names() {
        report.by_key_name.entry(name).or_default();
    }
    let by_key =
        |read: fn(&KeyTotals) -> u64| report.by_key_name.iter().map(move |(name, totals)| (name, read(totals)));
    scrape.gauges("connections", "Open WebSocket connections", "key", by_key(|totals| totals.connections));
    scrape.gauges("subscriptions", "Active subscriptions", "key", by_key(|totals| totals.subscriptions));
    scrape.counters("sent_bytes", "WebSocket bytes written, after compression", "key", by_key(|totals| totals.bytes));
    let help = "Connections closed because they fell too far behind";
    scrape.counters("slow_readers", help, "key", by_key(|totals| totals.slow_readers));
    // A series that begins at 1 shows no increase, so the one that has an alert begins at 0.
    let closes = report.closes.into_iter().chain([(Close::OUT_OF_MEMORY.code, 0)]);
    scrape.counters("closes", "Connections that ended, by close code", "code", closes);

    scrape.gauge("max_connections", "The limit on open connections", gateway.limits.max_connections as f64);
    let help = "Memory held for clients' queues, snapshots and subscriptions";
    scrape.gauge("queued_bytes", help, memory::total() as f64);
    scrape.gauge("max_queued_bytes", "The limit on that memory", gateway.resources.memory.max_bytes() as f64);
}

fn report_shares(gateway: &Gateway, scrape: &mut Scrape) {
    let shares = gateway.resources.shares.all();
    let by_key = |read: fn(&Share) -> u64| shares.iter().map(move |share| (&share.name, read(share)));
    let cpu = shares.iter().map(|share| (&share.name, share.cpu()));
    scrape.timers("key_cpu_seconds", "Time spent on a key's work, on all threads", "key", cpu);
    let help = "Memory that a key keeps alive";
    scrape.gauges("key_memory_bytes", help, "key", by_key(|share| share.memory.bytes() as u64));
    let help = "Queries to the node's /info";
    scrape.counters("key_node_queries", help, "key", by_key(|share| share.node_queries.load(Ordering::Relaxed)));
    let help = "Weight spent at the upstream";
    scrape.counters("key_upstream_weight", help, "key", by_key(|share| share.upstream_weight.load(Ordering::Relaxed)));
    let help = "Times that a key was over its share of something, and waited, was refused or lost a connection";
    scrape.counters("key_shortages", help, "key", by_key(Share::shortages));

    let connections = gateway.shards.connections().into_iter().map(|count| count as u64);
    scrape.gauges("shard_connections", "WebSocket connections on a shard", "shard", (0..).zip(connections));
    scrape.timers(
        "shard_busy_seconds",
        "Time that a shard has worked",
        "shard",
        (0..).zip(gateway.shards.busy_times()),
    );
}
