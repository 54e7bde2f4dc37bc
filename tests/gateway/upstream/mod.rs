//! `/info`, actions, account subscriptions and the relay.

mod accounts;
mod actions;
mod books;
mod chained;
mod faults;
mod gaps;
mod goldrush;
mod info;
mod listings;
pub mod mock;
mod quarantine;
mod relay;
mod weight;

use serde_json::{Value, json};

use self::mock::{Mock, Peer};
use crate::harness::{Client, Gateway, KEY, Node};

const ALICE: &str = "0xa1a1a1a1a1a1a1a1a1a1a1a1a1a1a1a1a1a1a1a1";
const BOB: &str = "0xb0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0";
const FEED_LOST: u16 = 4005;
const KIND: &str = "--upstream-kind";
const TIMEOUT: &str = "--upstream-timeout-ms";

/// A pure relay in front of a mock. Unless `flags` say otherwise, no timeout strikes.
async fn relay(flags: &[&str]) -> (Mock, Gateway) {
    let mock = Mock::start().await;
    let patient: &[&str] = if flags.contains(&TIMEOUT) { &[] } else { &[TIMEOUT, "60000"] };
    let gateway = Gateway::launch(&[&["--upstream", &mock.url()], patient, flags].concat()).await;
    (mock, gateway)
}

/// A gateway that follows the node's files, and asks the mock in place of its `/info`.
async fn with_mock_info(node: &Node, flags: &[&str]) -> (Mock, Gateway) {
    let (mock, snapshot, data_dir) = (Mock::start().await, node.folder.path().join("start.json"), node.data_dir());
    node.simulated.market().write_snapshot(&mut std::fs::File::create(&snapshot).unwrap(), false).unwrap();
    let files = ["--node-dir", data_dir.to_str().unwrap(), "--snapshot", snapshot.to_str().unwrap()];
    let gateway = Gateway::launch(&[&files[..], &["--node-info", &mock.url()], flags].concat()).await;
    gateway.comes_to_answer("/readyz", 200).await;
    (mock, gateway)
}

/// A pure relay, with the socket that it opens at its start.
async fn connected_relay(flags: &[&str]) -> (Mock, Gateway, Peer) {
    let (mut mock, gateway) = relay(flags).await;
    let peer = mock.peer().await;
    (mock, gateway, peer)
}

/// A new client, for whom the relay must ask the upstream on this socket.
async fn first_client(gateway: &Gateway, peer: &mut Peer, subscription: Value) -> Client {
    let mut client = gateway.client().await;
    tokio::join!(client.subscribe(subscription), peer.acknowledge("subscribe"));
    client
}

/// A new client, for whom the relay must open a socket.
async fn lone_client(gateway: &Gateway, mock: &mut Mock, subscription: Value) -> (Client, Peer) {
    let mut client = gateway.client().await;
    let accept = async {
        let mut peer = mock.peer().await;
        peer.acknowledge("subscribe").await;
        peer
    };
    let (_, peer) = tokio::join!(client.subscribe(subscription), accept);
    (client, peer)
}

/// Takes the relay's next socket, and its request to subscribe again.
async fn reconnected(mock: &mut Mock) -> Peer {
    let mut peer = mock.peer().await;
    peer.acknowledge("subscribe").await;
    peer
}

/// A new client, for whom the relay must not need the upstream.
async fn late_client(gateway: &Gateway, subscription: Value) -> Client {
    let mut client = gateway.client().await;
    client.subscribe(subscription).await;
    client
}

async fn ask(gateway: &Gateway, request: impl ToString) -> (u16, String) {
    gateway.post(&format!("/info?key={KEY}"), request).await
}

async fn post(client: &mut Client, id: u64, kind: &str, payload: impl ToString) {
    let payload = payload.to_string();
    client.send(format!(r#"{{"method":"post","id":{id},"request":{{"type":"{kind}","payload":{payload}}}}}"#)).await;
}

async fn post_error(client: &mut Client) -> String {
    let answer = client.data("post").await;
    assert_eq!(answer["response"]["type"], "error", "{answer}");
    answer["response"]["payload"].as_str().unwrap().into()
}

fn of_coin(kind: &str, coin: &str) -> Value {
    json!({"type": kind, "coin": coin})
}

fn of_user(kind: &str, user: &str) -> Value {
    json!({"type": kind, "user": user})
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{text:?} does not say {part:?}");
}
