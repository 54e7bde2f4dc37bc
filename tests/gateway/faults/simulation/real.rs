//! The real server, with real sockets and threads.

use hypergate_channels::status::OnGap;
use sha2::{Digest, Sha256};
use tokio::net::TcpSocket;
use tokio_tungstenite::client_async_with_config;
use tokio_tungstenite::tungstenite::Error;
use tokio_util::either::Either;

use super::connection::{Connection, RECEIVE_BUFFER_BYTES};
use super::deployment::{Connects, Deployment};
use crate::faults::stage::FaultyNode;
use crate::harness::{Gateway, KEY};

const CLOSING_KEY: &str = "closes-at-a-gap";

/// Servers in this process, on the node's files.
pub struct Servers;

impl Deployment for Servers {
    type Gateway = Gateway;

    const HAS_QUEUES: bool = true;

    async fn start(_: &mut FaultyNode) -> Self {
        Self
    }

    async fn launch(&self, node: &mut FaultyNode) -> Gateway {
        node.readers += 1;
        node.launch(&["--snapshot-retry-ms=1", "--max-queue-mb=1", "--resume-window-secs=86400", &keys_flag(node)])
            .await
    }
}

/// Adds the key that has `on_gap = "close"`.
pub fn keys_flag(node: &FaultyNode) -> String {
    let (path, digest) = (node.path("keys.toml"), faster_hex::hex_string(&Sha256::digest(CLOSING_KEY)));
    if !path.exists() {
        std::fs::write(&path, format!("version = 1\n[keys.closing]\nsha256 = {digest:?}\non-gap = \"close\"\n"))
            .unwrap();
    }
    format!("--keys-file={}", path.display())
}

impl Connects for Gateway {
    async fn connect(&self, on_gap: OnGap) -> Option<Connection> {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES as u32).unwrap();
        socket.set_nodelay(true).unwrap();
        // Thousands of seeds would otherwise use up the ports.
        socket.set_zero_linger().unwrap();
        let stream = Either::Left(socket.connect(self.address).await.unwrap());
        let url = format!("ws://{}/ws?key={}", self.address, if on_gap == OnGap::Close { CLOSING_KEY } else { KEY });
        match client_async_with_config(url, stream, Connection::config()).await {
            Ok((socket, _)) => Some(Connection(socket)),
            Err(Error::Http(response)) if response.status() == 503 => None,
            Err(error) => panic!("cannot connect: {error}"),
        }
    }
}
