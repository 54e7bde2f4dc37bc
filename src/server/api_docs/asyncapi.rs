//! The WebSocket API, in AsyncAPI 3. Its actions are the server's: it receives requests, and sends data.

use serde_json::{Map, Value, json};

use super::reference::Reference;
use super::schema::Draft;
use super::{INTRODUCTION, TITLE};

const DRAFT: Draft = Draft::Seven;

#[derive(Default)]
struct Parts {
    messages: Map<String, Value>,
    operations: Map<String, Value>,
}

impl Parts {
    /// Each message has an operation of the same name.
    fn add(&mut self, action: &str, name: &str, summary: &str, payload: Value, example: Option<Value>) {
        let mut message = json!({"name": name, "summary": summary, "payload": payload});
        if let Some(example) = example {
            message["examples"] = json!([{"payload": example}]);
        }
        self.messages.insert(name.into(), message);
        let messages = json!([{"$ref": format!("#/channels/ws/messages/{name}")}]);
        let operation = json!({"action": action, "channel": {"$ref": "#/channels/ws"}, "messages": messages});
        self.operations.insert(name.into(), operation);
    }
}

pub fn document(reference: &Reference) -> Value {
    let mut parts = Parts::default();
    let ping = DRAFT.schema(&json!({"method": "=ping"}));
    parts.add("receive", "pingRequest", "Asks for a pong.", ping, None);
    let post = json!({"method": "=post", "id": "integer", "request": {"type": "=info|=action", "payload": "object"}});
    parts.add("receive", "postRequest", "What POST /info or /exchange would take.", DRAFT.schema(&post), None);
    for item in &reference.subscriptions {
        let request = DRAFT.schema(&json!({"method": "=subscribe|=unsubscribe", "subscription": item.fields}));
        let example = json!({"method": "subscribe", "subscription": item.example});
        parts.add("receive", &format!("{}Request", item.name), &item.summary, request, Some(example));
    }
    for item in reference.subscriptions.iter().chain(&reference.replies) {
        parts.add("send", &item.name, &item.summary, DRAFT.any_of(&item.messages), None);
    }

    let links =
        parts.messages.keys().map(|name| (name.clone(), json!({"$ref": format!("#/components/messages/{name}")})));
    let binding = json!({"ws": {"method": "GET", "query": DRAFT.schema(&json!({"key?": "string"}))}});
    json!({
        "asyncapi": "3.0.0",
        "info": {"title": TITLE, "version": env!("CARGO_PKG_VERSION"), "description": INTRODUCTION},
        "defaultContentType": "application/json",
        "channels": {"ws": {"address": "/ws", "bindings": binding, "messages": links.collect::<Value>()}},
        "operations": parts.operations,
        "components": {"messages": parts.messages, "schemas": DRAFT.named(&reference.shapes)},
    })
}
