//! A client's WebSocket, on a real socket or in memory.

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::io::DuplexStream;
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_util::either::Either;

pub const GOING_AWAY: u16 = 1001;
pub const DROPPED: u16 = 1006;
pub const SLOW_READER: u16 = 4001;
pub const FEED_LOST: u16 = 4005;
pub const REPLAY_FAILED: u16 = 4006;

/// Small, so that a client which does not read is soon noticed.
pub const RECEIVE_BUFFER_BYTES: usize = 16 << 10;

pub struct Connection(pub WebSocketStream<Either<TcpStream, DuplexStream>>);

impl Connection {
    pub fn config() -> Option<WebSocketConfig> {
        Some(WebSocketConfig::default().read_buffer_size(RECEIVE_BUFFER_BYTES))
    }

    /// It does not wait for the answer. If the gateway is gone, the next read says so.
    pub async fn subscribe(&mut self, subscription: Value) {
        let request = json!({"method": "subscribe", "subscription": subscription});
        let _ = self.0.send(Message::text(request.to_string())).await;
    }

    /// The error is the close code.
    pub async fn next(&mut self) -> Result<Value, u16> {
        loop {
            match self.0.next().await {
                Some(Ok(Message::Text(text))) => return Ok(serde_json::from_str(&text).unwrap()),
                Some(Ok(Message::Close(frame))) => return Err(frame.unwrap().code.into()),
                Some(Ok(_)) => {}
                Some(Err(_)) | None => return Err(DROPPED),
            }
        }
    }
}
