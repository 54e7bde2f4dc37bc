//! A node that misbehaves on cue, and clients that check each message against what really happened.

mod bell;
mod damage;
mod faults;
mod feed;
mod info;
mod journal;
mod model;
mod node;
mod replica;

use std::time::Duration;

pub use bell::Bell;
pub use faults::Fault;
pub use feed::{Feed, Form};
use futures_util::future::join_all;
use hypergate_simulator::Layout;
pub use info::{Answer, Script};
pub use journal::{Journal, Since};
pub use model::{COINS, Model};
pub use node::{BOOK_STREAMS, FaultyNode, Follows, HOUR_MS, START_MS, is_full};
pub use replica::{Kind, Replica};
use serde_json::Value;

use crate::harness::{Client, Gateway, PATIENCE, eventually};

/// A ready gateway on a node, with one client of each kind.
pub struct Stage {
    pub node: FaultyNode,
    pub gateway: Gateway,
    pub clients: Vec<(Replica, Client)>,
}

impl Stage {
    pub async fn start(node: FaultyNode, flags: &[&str]) -> Self {
        let gateway = node.launch(flags).await;
        Self::join(node, gateway).await
    }

    pub async fn join(node: FaultyNode, gateway: Gateway) -> Self {
        let has_started = async || (!gateway.get("/readyz").await.1.contains("starting: ")).then_some(());
        eventually("the gateway to start", has_started).await;
        let mut clients = Vec::new();
        for kind in Kind::ALL {
            let (mut replica, mut client) = (Replica::new(kind, COINS[0], true), gateway.client().await);
            client.subscribe(replica.subscription(false)).await;
            replica.take(&client.next().await, &node.model);
            clients.push((replica, client));
        }
        Self { node, gateway, clients }
    }

    /// Lets the node go on until every client has passed its present height, on the connection that it began with.
    pub async fn settle(&mut self) {
        let (goal, model) = (self.node.height() + 1, self.node.model.clone());
        let read = async {
            for (replica, client) in &mut self.clients {
                while replica.height < goal {
                    replica.take(&client.next().await, &model);
                }
            }
        };
        tokio::time::timeout(PATIENCE, self.node.run_during(read)).await.expect("a client was left behind");
    }

    /// How many `Snapshot`s the `l4Book` client has had.
    pub fn snapshots_sent(&self) -> usize {
        self.clients[0].0.snapshots
    }
}

/// Waits for a 503 from `/readyz` whose reason has this text, and gives its body.
pub async fn unready(gateway: &Gateway, text: &str) -> Value {
    let check = async || {
        let (status, body) = gateway.get("/readyz").await;
        let body: Value = serde_json::from_str(&body).unwrap();
        (status == 503 && body["ready"] == false && body["reason"].as_str()?.contains(text)).then_some(body)
    };
    eventually(&format!("{text:?} from /readyz"), check).await
}

pub async fn sleep_ms(ms: u64) {
    tokio::time::sleep(Duration::from_millis(ms)).await;
}

/// Runs the test on a new node of each layout, both at once.
pub async fn in_both_layouts(test: impl AsyncFn(FaultyNode)) {
    join_all(Layout::ALL.map(async |layout| test(FaultyNode::start(layout).await).await)).await;
}
