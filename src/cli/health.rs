//! `hypergate health`: `/readyz` for an image that has no HTTP client.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use serde_json::Value;

use crate::config::{self, DEFAULT_ADMIN_ADDRESS};

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_REPLY_BYTES: u64 = 64 << 10;

#[derive(Args)]
pub struct Settings {
    /// The gateway's TOML file, to take admin-listen from
    #[arg(long, value_name = "FILE", value_parser = config::path)]
    config: Option<PathBuf>,

    /// The gateway's admin address
    #[arg(long, value_name = "ADDR", default_value_t = DEFAULT_ADMIN_ADDRESS, value_parser = config::listen_address)]
    admin_listen: SocketAddr,
}

pub fn run(settings: &Settings) -> Result<()> {
    let address = reachable(settings.admin_listen);
    let reply = ask(address).with_context(|| format!("no gateway answers on {address} (--admin-listen)"))?;
    let body = reply.split_once("\r\n\r\n").map_or("", |(_, body)| body);
    let readiness: Value = serde_json::from_str(body).unwrap_or_default();
    match readiness["ready"].as_bool() {
        Some(true) => super::output::print(format!("{body}\n")),
        Some(false) => bail!("not ready: {}", readiness["reason"].as_str().unwrap_or_default()),
        None => bail!("what answers on {address} (--admin-listen) is not a gateway"),
    }
}

/// Where this machine reaches a socket that listens on `address`.
pub fn reachable(address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => address,
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, address.port()).into(),
    }
}

fn ask(address: SocketAddr) -> io::Result<String> {
    let mut socket = TcpStream::connect_timeout(&address, TIMEOUT)?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.write_all(b"GET /readyz HTTP/1.0\r\n\r\n")?;
    io::read_to_string(socket.take(MAX_REPLY_BYTES))
}
