//! A stand-in for Hyperliquid's public API: what a gateway cannot get from a node.

mod contexts;
mod exchange;
mod feed;
mod history;
pub mod info;
mod session;
mod signature;
mod socket;

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::Value;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::node::SimulatedNode;
use super::refusal::{Body, Refusal, json_of};

const MAX_SOCKETS: usize = 256;

#[derive(Clone)]
struct Api {
    node: SimulatedNode,
    shutdown: CancellationToken,
    socket_slots: Arc<Semaphore>,
}

pub fn router(node: SimulatedNode, shutdown: CancellationToken) -> Router {
    Router::new()
        .route("/info", post(post_info))
        .route("/exchange", post(post_exchange))
        .route("/ws", get(socket::upgrade))
        .with_state(Api { node, shutdown, socket_slots: Arc::new(Semaphore::new(MAX_SOCKETS)) })
}

async fn post_info(State(api): State<Api>, body: Body) -> Result<Json<Value>, Refusal> {
    info::ask(&api.node, json_of(body)?).await.map(Json)
}

async fn post_exchange(State(api): State<Api>, body: Body) -> Result<Json<Value>, Refusal> {
    exchange::submit(&api.node, json_of(body)?).await?.answer().await.map(Json)
}
