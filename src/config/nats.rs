//! The settings for NATS, and those of `hypergate publish`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, value_parser};

use super::node::NodeSettings;
use super::operations::LogFormat;
use super::values;
use crate::auth::Secret;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "NATS")]
pub struct NatsSettings {
    /// A NATS server: nats://host:4222 or tls://…, with user:password@ or token@ if need be. Repeat the flag, or
    /// separate servers with commas. A gateway then takes its blocks from there, and not from --node-dir
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    pub nats: Vec<Secret>,

    /// Names the stream, its subjects and the bucket of snapshots. Each chain needs its own
    #[arg(long, value_name = "NAME", default_value = "hypergate", value_parser = name)]
    pub nats_name: String,

    /// A .creds file, or a file with a user's NKey seed
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub nats_creds: Option<PathBuf>,

    /// Trust these PEM certificates in place of the system's, and require TLS
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub nats_ca: Option<PathBuf>,

    /// A PEM certificate to show to the server
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub nats_cert: Option<PathBuf>,

    /// Its PEM key
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub nats_key: Option<PathBuf>,
}

fn name(text: &str) -> Result<String, &'static str> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    (is_plain && (1..=64).contains(&text.len()))
        .then(|| text.into())
        .ok_or("expected 1 to 64 of a-z, A-Z, 0-9, - and _")
}

#[derive(Args, Clone, Debug)]
pub struct PublishSettings {
    /// A TOML file with any of these settings. Variables and flags win over it
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub config: Option<PathBuf>,

    /// Where /metrics and /readyz are served [default: nowhere]
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    pub admin_listen: Option<SocketAddr>,

    /// How logs are written, to stderr
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub log_format: LogFormat,

    /// How long a new stream keeps blocks
    #[arg(long, value_name = "N", default_value_t = 300, value_parser = value_parser!(u32).range(1..=604_800))]
    pub nats_retention_secs: u32,

    /// The most that a new stream may hold, and a new bucket as much again
    #[arg(long, value_name = "N", default_value_t = 2_048, value_parser = value_parser!(u32).range(1..))]
    pub nats_max_mb: u32,

    /// How many servers keep a copy of a new stream and bucket. With 3, one may fail
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=5))]
    pub nats_replicas: u8,

    /// The time between two snapshots in the bucket
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    pub nats_snapshot_secs: u32,

    #[command(flatten)]
    pub nats: NatsSettings,

    #[command(flatten)]
    pub node: NodeSettings,
}
