//! The settings for what the node's files cannot give.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::{Args, value_parser};

use super::node::NodeSettings;
use crate::auth::Secret;
use crate::server::Backends;
use crate::upstream::{AccountLimits, Api, Info, NodeInfo, Relay, RelayLimits, UpstreamUrl};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "The upstream, and queries")]
pub struct UpstreamSettings {
    /// A Hyperliquid API, for actions and all that a node cannot give: a base or WebSocket URL, which may hold a key
    #[arg(long, value_name = "URL")]
    pub upstream: Option<Secret>,

    /// How long the upstream, or the node's /info, may take to answer
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(1..))]
    upstream_timeout_ms: u32,

    /// The weight of all requests to the upstream's /info and /exchange, as Hyperliquid counts it
    #[arg(long, value_name = "N", default_value_t = 1_200, value_parser = value_parser!(u32).range(1..))]
    upstream_weight_per_minute: u32,

    /// Messages sent on all sockets to the upstream
    #[arg(long, value_name = "N", default_value_t = 2_000, value_parser = value_parser!(u32).range(1..))]
    upstream_messages_per_minute: u32,

    /// Sockets to the upstream
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    upstream_max_connections: u32,

    /// Subscriptions at the upstream. Clients of one topic share one
    #[arg(long, value_name = "N", default_value_t = 1_000, value_parser = value_parser!(u32).range(1..))]
    upstream_max_subscriptions: u32,

    /// Different users among those subscriptions
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    upstream_max_users: u32,

    /// Queries to the node's /info: half for clients' requests, and half for account subscriptions
    #[arg(long, value_name = "N", default_value_t = 400, value_parser = value_parser!(u32).range(2..))]
    node_queries_per_second: u32,

    /// How often the node is asked about an account that no block touches
    #[arg(long, value_name = "N", default_value_t = 5_000, value_parser = value_parser!(u32).range(1..))]
    account_refresh_ms: u32,

    /// Different account subscriptions that the node is polled for
    #[arg(long, value_name = "N", default_value_t = 2_000, value_parser = value_parser!(u32).range(1..))]
    max_account_topics: u32,

    /// Posts of one connection that await their answer
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..=100_000))]
    max_pending_posts: u32,
}

impl UpstreamSettings {
    /// Call it within the runtime.
    pub fn backends(&self, node: &NodeSettings) -> Result<Backends> {
        let url = self.upstream.as_ref().map(|url| UpstreamUrl::parse(url.expose())).transpose();
        let url = url.map_err(|cause| anyhow!("--upstream is wrong: {cause}"))?;
        let timeout = Duration::from_millis(self.upstream_timeout_ms.into());
        let relay_limits = RelayLimits {
            connections: self.upstream_max_connections as usize,
            subscriptions: self.upstream_max_subscriptions as usize,
            users: self.upstream_max_users as usize,
            messages_per_minute: self.upstream_messages_per_minute,
            timeout,
        };
        let relay = url.clone().map(|url| Arc::new(Relay::new(url, relay_limits)));
        let api = url.map(|url| Arc::new(Api::new(url, self.upstream_weight_per_minute, timeout)));
        let node = node.node_info.clone().map(|url| NodeInfo::new(url, self.node_queries_per_second, timeout));
        let info = Arc::new(Info::new(node, api.clone()));
        let refresh = Duration::from_millis(self.account_refresh_ms.into());
        let account_limits = AccountLimits { max_topics: self.max_account_topics as usize, refresh, timeout };
        Ok(Backends {
            info,
            api,
            relay,
            accounts: None,
            account_limits,
            max_pending_posts: self.max_pending_posts as usize,
        })
    }
}
