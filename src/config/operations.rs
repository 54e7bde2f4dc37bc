//! The settings for running a gateway: TLS, metrics, logs and stopping.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::values;
use crate::auth::Secret;

pub const DEFAULT_ADMIN_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9180);

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Operations")]
pub struct OperationSettings {
    /// Serve wss:// and https:// with this PEM certificate chain. It is reloaded when it changes
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub tls_key: Option<PathBuf>,

    /// Where /metrics and /readyz are served, with no key and no TLS [default: 127.0.0.1:9180, if it is free]
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    pub admin_listen: Option<SocketAddr>,

    /// Turn on the admin API, on the admin address, for requests with `Authorization: Bearer TOKEN`
    #[arg(long, value_name = "TOKEN")]
    pub admin_token: Option<Secret>,

    /// Threads that own the connections, and encode, compress and write for them [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1_024))]
    pub shards: Option<u16>,

    /// After SIGTERM, go on serving this long with /readyz failing, so that a balancer can turn away
    #[arg(long, value_name = "N", default_value_t = 5)]
    pub drain_secs: u32,

    /// How logs are written, to stderr
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}
