//! The node's `/info`, and the upstream.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};

use crate::config::{NodeSettings, UpstreamSettings};
use crate::metrics::Metrics;
use crate::server::Backends;
use crate::upstream::{AccountLimits, Accounts, Api, Info, NodeInfo, Relay, RelayLimits, UpstreamUrl};

/// Call it within the runtime. It calls nobody yet.
pub fn backends(settings: &UpstreamSettings, node: &NodeSettings) -> Result<Backends> {
    let url = settings.upstream.as_ref().map(|url| UpstreamUrl::parse(url.expose())).transpose();
    let url = url.map_err(|cause| anyhow!("--upstream is wrong: {cause}"))?;
    let timeout = timeout(settings);
    let relay_limits = RelayLimits {
        connections: settings.upstream_max_connections as usize,
        subscriptions: settings.upstream_max_subscriptions as usize,
        users: settings.upstream_max_users as usize,
        messages_per_minute: settings.upstream_messages_per_minute,
        timeout,
    };
    let relay = url.clone().map(|url| Arc::new(Relay::new(url, relay_limits)));
    let api = url.map(|url| Arc::new(Api::new(url, settings.upstream_weight_per_minute, timeout)));
    let node = node.node_info.clone().map(|url| NodeInfo::new(url, settings.node_queries_per_second, timeout));
    Ok(Backends { info: Arc::new(Info::new(node, api.clone())), api, relay, accounts: None })
}

/// Starts what depends on whether the gateway has books of its own.
pub fn start(backends: &mut Backends, settings: &UpstreamSettings, has_books: bool, metrics: &Metrics) {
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

fn timeout(settings: &UpstreamSettings) -> Duration {
    Duration::from_millis(settings.upstream_timeout_ms.into())
}
