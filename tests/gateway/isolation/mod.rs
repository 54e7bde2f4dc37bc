//! What one key can do to another. Memory is counted for a whole process, so each test starts its own.

mod delivery;
mod memory;
mod upstream;

use hypergate_simulator::{Layout, MarketConfig};
use serde_json::{Value, json};

use crate::harness::script::Stage;
use crate::harness::{Client, Gateway, KEY, Node, Service};

/// The second key. [`KEY`] is the quiet one.
const GREEDY: &str = "greedy-key";
const MB: u64 = 1 << 20;

/// A gateway with both keys. The stage's client has the quiet one.
async fn start(market: &MarketConfig, flags: &[&str]) -> (Stage, Service) {
    let node = Node::with_market(Layout::ByBlock, market).await;
    let service = Service::on_node(&node, &[&["--key", KEY, "--key", GREEDY], flags].concat()).await;
    (Stage::on(node, Gateway::at(service.http.address)).await, service)
}

/// One book, whose snapshot is about 7 MB.
fn deep_market() -> MarketConfig {
    MarketConfig { coins: 1, orders: 20_000, ..MarketConfig::default() }
}

async fn of_greedy(service: &Service, metric: &str) -> u64 {
    service.metric(&format!(r#"{metric}{{key="key-2"}}"#)).await.unwrap_or_default() as u64
}

/// Subscribes to each, and reads past whatever else comes until all are acknowledged.
async fn subscribe_all(client: &mut Client, subscriptions: impl IntoIterator<Item = Value>) {
    for subscription in subscriptions {
        client.send(json!({"method": "subscribe", "subscription": subscription})).await;
        loop {
            let text = client.try_text().await.unwrap();
            assert!(!text.starts_with(r#"{"channel":"error""#), "{text}");
            if text.starts_with(r#"{"channel":"subscriptionResponse""#) {
                break;
            }
        }
    }
}

fn address(number: usize) -> String {
    format!("0x{number:040x}")
}
