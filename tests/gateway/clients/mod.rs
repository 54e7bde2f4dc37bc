//! What a client can ask, and what happens to one that asks too much or reads too little.

mod compression;
mod dead_peers;
mod l2_book;
mod l4_book;
mod limits;
mod memory;
mod slow_readers;
mod wire;

use hypergate_simulator::{Layout, MarketConfig};
use serde_json::{Value, json};

use crate::harness::{Client, Gateway, Node, eventually};

const PING: &str = r#"{"method":"ping"}"#;
const PONG: &str = r#"{"channel":"pong"}"#;
const MIB: usize = 1 << 20;

async fn start(flags: &[&str]) -> (Node, Gateway) {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Gateway::start(&node, flags).await;
    (node, gateway)
}

/// BTC alone, with about 400 KB of `l4Book` in each block.
async fn busy_node() -> Node {
    let market = MarketConfig { coins: 1, orders: 200, statuses_per_block: 1_000, ..MarketConfig::default() };
    Node::with_market(Layout::ByBlock, &market).await
}

fn subscribe(subscription: &Value) -> Value {
    json!({"method": "subscribe", "subscription": subscription})
}

/// Also shows that no other message was waiting.
async fn assert_answers(client: &mut Client) {
    client.send(PING).await;
    assert_eq!(client.try_text().await.as_deref(), Ok(PONG));
}

/// For a gateway with no place to spare.
async fn admitted(gateway: &Gateway) -> Client {
    let url = format!("ws://{}/ws?key={}", gateway.address, crate::harness::KEY);
    eventually("a free place", async || Client::connect(&url).await.ok()).await
}

fn keys(object: &Value) -> String {
    object.as_object().unwrap().keys().map(String::as_str).collect::<Vec<_>>().join(" ")
}
