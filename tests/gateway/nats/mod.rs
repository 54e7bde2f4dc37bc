//! `publish` and `serve --nats`, with real processes. They need `nats-server`, so only `.ci/nats` runs them.

mod access;
mod failover;
mod healing;
mod sameness;
pub mod servers;

use serde_json::json;

use self::servers::Nats;
use crate::harness::{Client, Mirror, Node, Queue, Service};

/// A client with its copy of the BTC book.
struct Watcher {
    client: Client,
    mirror: Mirror,
}

impl Watcher {
    async fn join(gateway: &Service) -> Self {
        gateway.http.comes_to_answer("/readyz", 200).await;
        let mut client = gateway.http.client().await;
        Self { mirror: Mirror::join(&mut client, "BTC").await, client }
    }

    /// Subscribes again from where it was, on a new connection.
    async fn resume(&mut self) {
        self.client.subscribe(json!({"type": "l4Book", "coin": "BTC", "fromHeight": self.mirror.height})).await;
    }

    /// `snapshots` is how many the client has had since it joined.
    async fn expect(&mut self, (height, book): &(u64, Queue), snapshots: usize) {
        assert!(self.mirror.reach(&mut self.client, *height).await == book, "the book at {height} is wrong");
        assert_eq!(self.mirror.snapshots, snapshots);
    }
}

/// A publisher on the node, and a gateway, both ready.
async fn pair(nats: &Nats, node: &Node, publisher_flags: &[&str]) -> (Service, Service) {
    let publisher = Service::publisher(&nats.url(), node, &node.data_dir(), publisher_flags).await.ready().await;
    (publisher, Service::gateway(&nats.url(), &[]).await.ready().await)
}
