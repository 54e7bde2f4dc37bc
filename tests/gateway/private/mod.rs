//! `/private/ws`. tests/interop repeats the checks of signatures with the Python SDK as the signer.

mod agents;
mod limits;
mod protocol;
mod signatures;
pub mod wallet;

use hypergate_simulator::{DEMO_USER, Layout};
use serde_json::{Value, json};

use crate::harness::{Client, Gateway, KEY, Node};

async fn start(flags: &[&str]) -> (Node, Gateway) {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Gateway::start(&node, &[&["--private"], flags].concat()).await;
    (node, gateway)
}

fn url(gateway: &Gateway) -> String {
    format!("ws://{}/private/ws?key={KEY}", gateway.address)
}

async fn connect(gateway: &Gateway) -> Client {
    Client::connect(url(gateway)).await.unwrap()
}

fn stream(kind: &str) -> Value {
    json!({"type": kind, "user": DEMO_USER})
}

/// Skips data, and gives the acknowledged subscription or the error's message.
async fn verdict(client: &mut Client) -> Result<Value, String> {
    loop {
        let mut message = client.next().await;
        match message["channel"].as_str().unwrap() {
            "subscriptionResponse" => return Ok(message["data"]["subscription"].take()),
            "error" => return Err(message["data"]["message"].as_str().unwrap().into()),
            _ => {}
        }
    }
}

async fn ask(client: &mut Client, request: &Value) -> Result<Value, String> {
    client.send(request).await;
    verdict(client).await
}

fn unsubscribe(subscription: Value) -> Value {
    json!({"method": "unsubscribe", "subscription": subscription})
}

fn post(id: u64, kind: &str, payload: Value) -> Value {
    json!({"method": "post", "id": id, "request": {"type": kind, "payload": payload}})
}
