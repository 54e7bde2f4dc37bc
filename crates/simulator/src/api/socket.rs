//! The API's WebSocket: the upgrade, and the loop that moves one connection's frames.

use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::{SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::time::{Instant, MissedTickBehavior, interval_at, timeout};
use tokio_tungstenite::WebSocketStream;
use tungstenite::Message;
use tungstenite::handshake::derive_accept_key;
use tungstenite::protocol::{Role, WebSocketConfig};

use super::Api;
use super::session::{self, Session};
use crate::node::SimulatedNode;

const FEED_INTERVAL: Duration = Duration::from_secs(1);
/// Nothing is queued for a client, so one that stops reading is dropped after this long.
const SEND_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REQUEST_BYTES: usize = 1 << 20;

type Socket = WebSocketStream<TokioIo<Upgraded>>;

pub(super) async fn upgrade(State(api): State<Api>, mut request: Request) -> Response {
    let Some(key) = request.headers().get(header::SEC_WEBSOCKET_KEY) else {
        return (StatusCode::BAD_REQUEST, "expected a WebSocket handshake").into_response();
    };
    let accept = derive_accept_key(key.as_bytes());
    let Ok(slot) = api.socket_slots.clone().try_acquire_owned() else {
        return (StatusCode::TOO_MANY_REQUESTS, "too many sockets").into_response();
    };
    let upgraded = hyper::upgrade::on(&mut request);
    tokio::spawn(async move {
        let _slot = slot;
        let Ok(stream) = upgraded.await else { return };
        let limit = Some(MAX_REQUEST_BYTES);
        let config = WebSocketConfig::default().max_message_size(limit).max_frame_size(limit);
        let socket = WebSocketStream::from_raw_socket(TokioIo::new(stream), Role::Server, Some(config)).await;
        api.shutdown.run_until_cancelled(converse(socket, api.node.clone())).await;
    });
    let headers =
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, "websocket"), (header::SEC_WEBSOCKET_ACCEPT, &accept)];
    (StatusCode::SWITCHING_PROTOCOLS, headers).into_response()
}

/// Returns when the connection is over.
async fn converse(mut socket: Socket, node: SimulatedNode) -> Option<()> {
    let mut session = Session::new(node.clone());
    let mut ticks = interval_at(Instant::now() + FEED_INTERVAL, FEED_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            frame = socket.next() => {
                if let Message::Text(text) = frame?.ok()? {
                    for reply in session.handle(&text).await {
                        send(&mut socket, reply).await?;
                    }
                }
            }
            Some(reply) = session.pending.next() => send(&mut socket, reply).await?,
            _ = ticks.tick() => {
                for feed in session.feeds.clone() {
                    // The feed of an outcome that has settled falls silent.
                    if let Some(message) = session::message(&node, feed).await {
                        send(&mut socket, message).await?;
                    }
                }
            }
        }
    }
}

async fn send(socket: &mut Socket, message: Value) -> Option<()> {
    timeout(SEND_TIMEOUT, socket.send(Message::text(message.to_string()))).await.ok()?.ok()
}
