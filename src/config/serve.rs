//! The settings of `hypergate serve`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, value_parser};
use hypergate_channels::protocol::Dialect;
use hypergate_channels::status::OnGap;

use super::nats::NatsSettings;
use super::node::NodeSettings;
use super::operations::OperationSettings;
use super::private::PrivateSettings;
use super::upstream::UpstreamSettings;
use super::{ArchiveSettings, PlaybackSettings, RecordingSettings, values};
use crate::auth::Secret;

#[derive(Args, Clone, Debug)]
pub struct ServeSettings {
    /// A TOML file with any of these settings. Variables and flags win over it
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub config: Option<PathBuf>,

    /// Where clients connect
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8000", value_parser = values::listen_address)]
    pub listen: SocketAddr,

    /// An accepted key. Repeat the flag, or separate keys with commas
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    pub key: Vec<Secret>,

    /// Also accept the keys that `hypergate keys` keeps in this file. It is reloaded when it changes
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub keys_file: Option<PathBuf>,

    /// Where each key's usage is stored [default: keys.usage, beside keys.toml]
    #[arg(long, value_name = "DIR", value_parser = values::path)]
    pub usage_dir: Option<PathBuf>,

    /// Signs browsers' tokens. Gateways that share it accept each other's [default: a new one at each start]
    #[arg(long, value_name = "SECRET")]
    pub token_secret: Option<Secret>,

    /// Let anyone connect, with no key
    #[arg(long)]
    pub no_auth: bool,

    /// Whose behaviour clients expect, where the two services differ
    #[arg(long, value_enum, default_value_t)]
    pub dialect: Dialect,

    /// What becomes of a connection when one of its subscriptions loses events
    #[arg(long, value_name = "ACTION", value_enum, default_value_t)]
    pub on_gap: OnGap,

    /// Also write the archive that --archive names
    #[arg(long, help_heading = "Recording")]
    pub record: bool,

    /// Set by `hypergate replay`.
    #[arg(skip)]
    pub playback: Option<PlaybackSettings>,

    #[command(flatten)]
    pub archive: ArchiveSettings,

    #[command(flatten)]
    pub recording: RecordingSettings,

    #[command(flatten)]
    pub node: NodeSettings,

    #[command(flatten)]
    pub nats: NatsSettings,

    #[command(flatten)]
    pub upstream: UpstreamSettings,

    #[command(flatten)]
    pub operations: OperationSettings,

    #[command(flatten)]
    pub limits: LimitSettings,

    #[command(flatten)]
    pub private: PrivateSettings,
}

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Limits")]
pub struct LimitSettings {
    /// How far one client may fall behind before it is closed
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = value_parser!(u32).range(1..))]
    pub max_queue_mb: u32,

    /// The memory for all clients' queues, snapshots and subscriptions together
    #[arg(long, value_name = "N", default_value_t = 1_024, value_parser = value_parser!(u32).range(1..))]
    pub max_total_queue_mb: u32,

    /// WebSocket connections in all
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = value_parser!(u32).range(1..))]
    pub max_connections: u32,

    /// WebSocket connections of one key
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(1..))]
    pub max_connections_per_key: u32,

    /// Requests a second on one connection. Five seconds' worth may come at once
    #[arg(long, value_name = "N", default_value_t = 5_000, value_parser = value_parser!(u32).range(1..))]
    pub max_requests_per_second: u32,

    /// Time to send an HTTP request or an upgrade
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    pub handshake_timeout_secs: u32,

    /// Close a connection that sends nothing and answers no ping for this long
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    pub idle_timeout_secs: u32,

    /// How far back fromHeight and fromTime reach on the books. Past it, a client gets a snapshot
    #[arg(long, value_name = "N", default_value_t = 60)]
    pub resume_window_secs: u32,

    /// How far back they reach on the channels of events, and how much of the past is read again after a start
    #[arg(long, value_name = "N", default_value_t = 86_400)]
    pub event_window_secs: u32,

    /// /readyz fails when no block has come for this long
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = value_parser!(u32).range(1..))]
    pub max_silence_secs: u32,

    /// /readyz fails when the last block is this far behind the clock [default: never]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub max_lag_secs: Option<u32>,
}
