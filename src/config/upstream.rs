//! The settings for what the node's files cannot give.

use clap::{Args, value_parser};

use crate::auth::Secret;
use crate::upstream::UpstreamKind;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "The upstream, and queries")]
pub struct UpstreamSettings {
    /// A Hyperliquid API, for actions and all that a node cannot give: a base or WebSocket URL, which may hold a key
    #[arg(long, value_name = "URL")]
    pub upstream: Option<Secret>,

    /// Whose ways the upstream has. The default follows from its host
    #[arg(long, value_name = "KIND")]
    pub upstream_kind: Option<UpstreamKind>,

    /// How long the upstream, or the node's /info, may take to answer
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(1..))]
    pub upstream_timeout_ms: u32,

    /// The weight of all requests to the upstream's /info and /exchange, as Hyperliquid counts it
    #[arg(long, value_name = "N", default_value_t = 1_200, value_parser = value_parser!(u32).range(1..))]
    pub upstream_weight_per_minute: u32,

    /// Messages sent on all sockets to the upstream
    #[arg(long, value_name = "N", default_value_t = 2_000, value_parser = value_parser!(u32).range(1..))]
    pub upstream_messages_per_minute: u32,

    /// Sockets to the upstream. The default is 10 for Hyperliquid, and 100 for any other
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub upstream_max_connections: Option<u32>,

    /// Subscriptions at the upstream. Clients of one topic share one
    #[arg(long, value_name = "N", default_value_t = 1_000, value_parser = value_parser!(u32).range(1..))]
    pub upstream_max_subscriptions: u32,

    /// Different users among those subscriptions
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    pub upstream_max_users: u32,

    /// Queries to the node's /info: half for clients' requests, and half for account subscriptions
    #[arg(long, value_name = "N", default_value_t = 400, value_parser = value_parser!(u32).range(2..))]
    pub node_queries_per_second: u32,

    /// A node that is further behind the clock does not answer for accounts
    #[arg(long, value_name = "N", default_value_t = 15, value_parser = value_parser!(u32).range(1..))]
    pub max_node_lag_secs: u32,

    /// How often the node is asked about an account that no block touches
    #[arg(long, value_name = "N", default_value_t = 5_000, value_parser = value_parser!(u32).range(1..))]
    pub account_refresh_ms: u32,

    /// Different account subscriptions that the node is polled for
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = value_parser!(u32).range(1..))]
    pub max_account_topics: u32,

    /// Posts of one connection that await their answer
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..=100_000))]
    pub max_pending_posts: u32,
}
