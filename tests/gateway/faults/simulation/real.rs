//! The real server, with real sockets and threads.

use serde_json::Value;
use tokio::net::TcpSocket;
use tokio_tungstenite::tungstenite::Error;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, client_async_with_config};

use super::target::{Subscribed, Target};
use crate::faults::stage::FaultyNode;
use crate::harness::{Client, Gateway, KEY};

const FLAGS: &[&str] = &["--snapshot-retry-ms=1", "--max-queue-mb=1", "--resume-window-secs=86400"];
const RECEIVE_BUFFER_BYTES: u32 = 16 << 10;

impl Target for Gateway {
    type Client = Client;

    const HAS_QUEUES: bool = true;

    async fn launch(node: &FaultyNode) -> Self {
        node.launch(FLAGS).await
    }

    async fn subscribe(&self, subscription: Value) -> Option<Client> {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES).unwrap();
        // Thousands of seeds would otherwise use up the ports.
        socket.set_zero_linger().unwrap();
        let stream = MaybeTlsStream::Plain(socket.connect(self.address).await.unwrap());
        let config = WebSocketConfig::default().read_buffer_size(RECEIVE_BUFFER_BYTES as usize);
        let url = format!("ws://{}/ws?key={KEY}", self.address);
        let mut client = match client_async_with_config(url, stream, Some(config)).await {
            Ok((socket, _)) => Client { socket },
            Err(Error::Http(response)) if response.status() == 503 => return None,
            Err(error) => panic!("cannot connect: {error}"),
        };
        client.subscribe(subscription).await;
        Some(client)
    }
}

impl Subscribed for Client {
    async fn next_text(&mut self) -> Result<String, u16> {
        self.try_text().await
    }
}
