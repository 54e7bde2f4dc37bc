//! The node's `/info`, and the upstream.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use hypergate_sources::MempoolSource;

use crate::config::{NodeSettings, UpstreamSettings};
use crate::engine::EngineHandle;
use crate::fairness::Workers;
use crate::metrics::Metrics;
use crate::server::Backends;
use crate::upstream::{
    AccountLimits, Accounts, Api, Directory, Info, Mempool, NodeInfo, Relay, RelayLimits, UpstreamKind, UpstreamMids,
    UpstreamUrl,
};

/// Call it within the runtime. It calls nobody yet.
pub fn backends(settings: &UpstreamSettings, node: &NodeSettings) -> Result<Backends> {
    let url = settings.upstream.as_ref().map(|url| UpstreamUrl::parse(url.expose(), settings.upstream_kind));
    let url = url.transpose().map_err(|cause| anyhow!("--upstream is wrong: {cause}"))?;
    let (timeout, max_lag) = (timeout(settings), Duration::from_secs(settings.max_node_lag_secs.into()));
    let api = url.clone().map(|url| Arc::new(Api::new(url, settings.upstream_weight_per_minute, timeout)));
    let node = node.node_info.clone().map(|url| NodeInfo::new(url, settings.node_queries_per_second, timeout, max_lag));
    let info = Arc::new(Info::new(node, api.clone()));
    let directory = Arc::new(Directory::new(info.clone()));
    let relay = url.map(|url| Arc::new(Relay::new(relay_limits(settings, url.kind), url, directory.clone())));
    Ok(Backends { info, directory, api, relay, accounts: None, mempool: None, mids: None })
}

fn relay_limits(settings: &UpstreamSettings, kind: UpstreamKind) -> RelayLimits {
    let connections = settings.upstream_max_connections.unwrap_or(kind.default_max_sockets());
    RelayLimits {
        connections: connections as usize,
        dials_per_minute: kind.dials_per_minute(connections),
        subscriptions: settings.upstream_max_subscriptions as usize,
        users: settings.upstream_max_users as usize,
        messages_per_minute: settings.upstream_messages_per_minute,
        timeout: timeout(settings),
    }
}

/// Starts what depends on whether the gateway has books of its own.
pub fn start(backends: &mut Backends, settings: &UpstreamSettings, engine: Option<&EngineHandle>, metrics: &Metrics) {
    let has_books = engine.is_some();
    if let Some((api, engine)) = backends.api.clone().zip(engine) {
        backends.mids = Some(Arc::new(UpstreamMids::new(api, backends.directory.clone(), engine.clone())));
    }
    if has_books && backends.info.has_node() {
        let limits = AccountLimits {
            max_topics: settings.max_account_topics as usize,
            refresh: Duration::from_millis(settings.account_refresh_ms.into()),
            timeout: timeout(settings),
        };
        let accounts = backends.accounts.insert(Arc::new(Accounts::new(backends.info.clone(), limits))).clone();
        let help = "Account subscriptions that the node is polled for";
        metrics.on_scrape(move |scrape| scrape.gauge("account_topics", help, accounts.topic_count() as u32));
    }
    if let Some(relay) = backends.relay.clone() {
        if !has_books {
            relay.stay_connected();
        }
        metrics.on_scrape(move |scrape| relay.report(scrape));
    }
}

pub fn add_mempool(backends: &mut Backends, source: MempoolSource, workers: Workers, metrics: &Metrics) {
    let mempool = backends.mempool.insert(Arc::new(Mempool::new(source, backends.directory.clone(), workers))).clone();
    metrics.on_scrape(move |scrape| mempool.report(scrape));
}

fn timeout(settings: &UpstreamSettings) -> Duration {
    Duration::from_millis(settings.upstream_timeout_ms.into())
}
