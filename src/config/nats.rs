//! The settings for NATS, and those of `hypergate publish`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};

use super::node::NodeSettings;
use super::operations::LogFormat;
use super::values;
use crate::auth::Secret;
use crate::nats::{Access, Retention};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "NATS")]
pub struct NatsSettings {
    /// A NATS server: nats://host:4222 or tls://…, with user:password@ or token@ if need be. Repeat the flag, or
    /// separate servers with commas. A gateway then takes its blocks from there, and not from --node-dir
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    nats: Vec<Secret>,

    /// Names the stream, its subjects and the bucket of snapshots. Each chain needs its own
    #[arg(long, value_name = "NAME", default_value = "hypergate", value_parser = name)]
    nats_name: String,

    /// A .creds file, or a file with a user's NKey seed
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    nats_creds: Option<PathBuf>,

    /// Trust these PEM certificates in place of the system's, and require TLS
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    nats_ca: Option<PathBuf>,

    /// A PEM certificate to show to the server
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    nats_cert: Option<PathBuf>,

    /// Its PEM key
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    nats_key: Option<PathBuf>,
}

impl NatsSettings {
    /// `None` without `--nats`.
    pub fn access(&self) -> Result<Option<Access>> {
        ensure!(self.nats_cert.is_some() == self.nats_key.is_some(), "--nats-cert and --nats-key need each other");
        let access = Access {
            urls: self.nats.clone(),
            name: self.nats_name.clone(),
            credentials: self.nats_creds.clone(),
            authority: self.nats_ca.clone(),
            certificate: self.nats_cert.clone().zip(self.nats_key.clone()),
        };
        (!self.nats.is_empty()).then(|| access.check().map(|()| access)).transpose()
    }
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
    config: Option<PathBuf>,

    /// Where /metrics and /readyz are served [default: nowhere]
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    pub admin_listen: Option<SocketAddr>,

    /// How logs are written, to stderr
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub log_format: LogFormat,

    /// How long a new stream keeps blocks
    #[arg(long, value_name = "N", default_value_t = 300, value_parser = value_parser!(u32).range(1..=604_800))]
    nats_retention_secs: u32,

    /// The most that a new stream may hold, and a new bucket as much again
    #[arg(long, value_name = "N", default_value_t = 2_048, value_parser = value_parser!(u32).range(1..))]
    nats_max_mb: u32,

    /// How many servers keep a copy of a new stream and bucket. With 3, one may fail
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=5))]
    nats_replicas: u8,

    /// The time between two snapshots in the bucket
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    nats_snapshot_secs: u32,

    #[command(flatten)]
    pub nats: NatsSettings,

    #[command(flatten)]
    pub node: NodeSettings,
}

impl PublishSettings {
    pub fn retention(&self) -> Result<Retention> {
        ensure!(
            self.nats_snapshot_secs <= self.nats_retention_secs / 2,
            "--nats-retention-secs must be at least twice --nats-snapshot-secs: a gateway needs the blocks after a snapshot"
        );
        Ok(Retention {
            age: Duration::from_secs(self.nats_retention_secs.into()),
            bytes: i64::from(self.nats_max_mb) << 20,
            replicas: self.nats_replicas.into(),
            snapshot_interval: Duration::from_secs(self.nats_snapshot_secs.into()),
        })
    }
}
