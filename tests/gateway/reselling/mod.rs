//! What a vendor meets: entitlements, tokens, usage, the admin API and the API docs.

mod admin;
mod api_docs;
mod day;
mod entitlements;
mod history;
mod stored_keys;
mod tokens;
mod usage;

use hypergate_simulator::Layout;
use serde_json::{Value, json};

use crate::harness::script::Stage;
use crate::harness::{Client, Gateway, KeysFile, Node, Service};

const ADMIN_TOKEN: &str = "the-admin-token";

/// A stage whose gateway also has a key with these settings.
async fn stage_with_key(layout: Layout, settings: &[&str], flags: &[&str]) -> (Stage, KeysFile, String) {
    let file = KeysFile::new();
    let key = file.add(&[&["customer"], settings].concat());
    (Stage::new(layout, &[&["--keys-file", &file.path], flags].concat()).await, file, key)
}

async fn with_admin_api(node: &Node, file: &KeysFile) -> Service {
    Service::on_node(node, &["--keys-file", &file.path, "--admin-token", ADMIN_TOKEN]).await
}

impl Service {
    async fn api(&self, method: &str, path: &str, body: Value) -> (u16, Value) {
        let (status, text) = self.admin.with_bearer(ADMIN_TOKEN, method, path, body).await;
        (status, serde_json::from_str(&text).unwrap_or(text.into()))
    }

    async fn read(&self, path: &str) -> Value {
        let (status, answer) = self.api("GET", path, Value::Null).await;
        assert_eq!(status, 200, "{answer}");
        answer
    }

    async fn add_key(&self, settings: Value) -> String {
        let (status, answer) = self.api("POST", "/keys", settings).await;
        assert_eq!(status, 201, "{answer}");
        answer["key"].as_str().unwrap().into()
    }

    /// The sum of one column of the usage.
    async fn used(&self, filters: &str, column: &str) -> u64 {
        let rows = self.read(&format!("/usage?{filters}")).await;
        rows.as_array().unwrap().iter().map(|row| row[column].as_u64().unwrap()).sum()
    }
}

async fn ask(gateway: &Gateway, key: &str, query: &Value) -> (u16, String) {
    gateway.with_bearer(key, "POST", "/info", query).await
}

/// Sends the subscriptions, and gives every message up to the acknowledgement of one more, which comes after them.
async fn subscribe_all(client: &mut Client, subscriptions: &[Value]) -> Vec<Value> {
    let marker = json!({"type": "orderUpdates", "user": format!("0x{:040x}", fastrand::u64(..))});
    for subscription in subscriptions.iter().chain([&marker]) {
        client.send(json!({"method": "subscribe", "subscription": subscription})).await;
    }
    let mut messages = Vec::new();
    loop {
        match client.next().await {
            message if message["data"]["subscription"] == marker => return messages,
            message => messages.push(message),
        }
    }
}

fn channel_of(message: &Value) -> &str {
    message["channel"].as_str().or(message["type"].as_str()).unwrap()
}
