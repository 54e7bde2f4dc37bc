//! The settings of `hypergate serve`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::{Args, value_parser};

use super::nats::NatsSettings;
use super::node::NodeSettings;
use super::operations::OperationSettings;
use super::private::PrivateSettings;
use super::upstream::UpstreamSettings;
use super::values;
use crate::auth::{Defaults, Keys, Secret};
use crate::engine::Readiness;
use crate::metrics::Metrics;
use crate::nats::NatsSource;
use crate::protocol::Dialect;
use crate::server::Limits;
use crate::source::{Doorbell, Source};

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

    /// Let anyone connect, with no key
    #[arg(long)]
    pub no_auth: bool,

    /// Whose l2Book clients expect
    #[arg(long, value_enum, default_value_t)]
    pub dialect: Dialect,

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
    max_queue_mb: u32,

    /// The memory for all clients' queues, snapshots and subscriptions together
    #[arg(long, value_name = "N", default_value_t = 1_024, value_parser = value_parser!(u32).range(1..))]
    max_total_queue_mb: u32,

    /// WebSocket connections in all
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,

    /// WebSocket connections of one key
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(1..))]
    max_connections_per_key: u32,

    /// Requests a second on one connection. Five seconds' worth may come at once
    #[arg(long, value_name = "N", default_value_t = 5_000, value_parser = value_parser!(u32).range(1..))]
    max_requests_per_second: u32,

    /// Time to send an HTTP request or an upgrade
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    handshake_timeout_secs: u32,

    /// Close a connection that sends nothing and answers no ping for this long
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    idle_timeout_secs: u32,

    /// How far back fromHeight reaches
    #[arg(long, value_name = "N", default_value_t = 60)]
    resume_window_secs: u32,

    /// /readyz fails when no block has come for this long
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = value_parser!(u32).range(1..))]
    max_silence_secs: u32,

    /// /readyz fails when the last block is this far behind the clock [default: never]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_lag_secs: Option<u32>,
}

impl ServeSettings {
    /// NATS wins over `--node-dir`, so that one file can serve a publisher and a gateway.
    pub async fn source(&self, doorbell: &Doorbell, metrics: &Metrics) -> Result<Box<dyn Source>> {
        Ok(match self.nats.access()? {
            Some(access) => Box::new(NatsSource::start(access, doorbell.clone(), metrics)?),
            None => Box::new(self.node.source(doorbell).await?),
        })
    }

    /// Whether there is an upstream, and no source of blocks.
    pub fn is_pure_relay(&self) -> bool {
        let has_node = self.node.node_dir.is_some() || self.node.snapshot.is_some();
        self.upstream.upstream.is_some() && !has_node && matches!(self.nats.access(), Ok(None))
    }

    pub fn keys(&self) -> Result<Keys> {
        self.key.iter().try_for_each(|secret| secret.check().map_err(|cause| anyhow!("--key is wrong: {cause}")))?;
        let defaults =
            Defaults { dialect: self.dialect, max_connections: self.limits.max_connections_per_key as usize };
        let keys = Keys::new(&self.key, self.keys_file.as_deref(), self.no_auth, defaults)?;
        ensure!(
            !keys.names().is_empty(),
            "no key is set: give --key, add one to --keys-file with `hypergate keys add`, or let anyone in with --no-auth"
        );
        Ok(keys)
    }
}

impl LimitSettings {
    pub fn limits(&self) -> Limits {
        Limits {
            max_connections: self.max_connections as usize,
            max_queue_bytes: (self.max_queue_mb as usize) << 20,
            max_total_queue_bytes: (self.max_total_queue_mb as usize) << 20,
            requests_per_second: self.max_requests_per_second,
            handshake_timeout: seconds(self.handshake_timeout_secs),
            idle_timeout: seconds(self.idle_timeout_secs),
            resume_window: seconds(self.resume_window_secs),
        }
    }

    pub fn readiness(&self) -> Readiness {
        Readiness { max_silence: seconds(self.max_silence_secs), max_lag: self.max_lag_secs.map(seconds) }
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}
