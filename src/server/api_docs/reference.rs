//! Joins the catalogue, which says what types there are, with `reference.json`, which describes them.

use std::collections::BTreeMap;

use hypergate_channels::catalogue::{self, Resuming};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::entitlements::query_types;

const EXAMPLE_USER: &str = "0xabababababababababababababababababababab";

pub struct Reference {
    /// The named shapes. The notation is in [`schema`](super::schema).
    pub shapes: Map<String, Value>,
    pub subscriptions: Vec<Item>,
    /// The messages that belong to no subscription.
    pub replies: Vec<Item>,
    pub queries: Vec<Item>,
}

/// One subscription type, reply or `/info` type.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Item {
    pub name: String,
    pub summary: String,
    /// The shape of the subscription or the query.
    pub fields: Map<String, Value>,
    pub example: Map<String, Value>,
    /// The shapes that a message or an answer may have.
    pub messages: Vec<Value>,
}

#[derive(Deserialize)]
struct File {
    shapes: Map<String, Value>,
    subscriptions: BTreeMap<String, Item>,
    replies: BTreeMap<String, Item>,
    queries: BTreeMap<String, Item>,
}

impl Reference {
    pub fn load() -> Self {
        let file: File = serde_json::from_str(include_str!("reference.json")).expect("the tests load this file");
        let subscriptions = catalogue::TYPES.iter().map(|kind| {
            let item =
                file.subscriptions.get(kind.name).cloned().unwrap_or_else(|| as_hyperliquids(json!({"data": "any"})));
            // What is relayed has no past to resume from.
            let item = if kind.has_channel() { item.resuming(kind.resuming) } else { item };
            item.named(kind.name).on_its_channel()
        });
        let others = query_types().filter(|&name| !file.queries.contains_key(name));
        let others = others.map(|name| as_hyperliquids("any".into()).named(name));
        Self {
            subscriptions: subscriptions.collect(),
            replies: file.replies.into_iter().map(|(name, item)| item.named(&name).on_its_channel()).collect(),
            queries: file.queries.iter().map(|(name, item)| item.clone().named(name)).chain(others).collect(),
            shapes: file.shapes,
        }
    }
}

fn as_hyperliquids(message: Value) -> Item {
    let summary = "As in Hyperliquid's own API, if this server has a source for it.".into();
    Item { summary, messages: vec![message], ..Item::default() }
}

impl Item {
    fn named(mut self, name: &str) -> Self {
        self.fields.shift_insert(0, "type".into(), format!("={name}").into());
        self.example.shift_insert(0, "type".into(), name.into());
        if self.fields.keys().any(|field| field.trim_end_matches('?') == "user") {
            self.example.insert("user".into(), EXAMPLE_USER.into());
        }
        Self { name: name.into(), ..self }
    }

    fn on_its_channel(mut self) -> Self {
        for message in self.messages.iter_mut().filter_map(Value::as_object_mut) {
            if !message.contains_key("channel") && !message.contains_key("type") {
                message.shift_insert(0, "channel".into(), format!("={}", self.name).into());
            }
        }
        self
    }

    fn resuming(mut self, resuming: Resuming) -> Self {
        self.summary += match resuming {
            Resuming::State | Resuming::Numbered => return self,
            Resuming::Book => " With fromHeight or fromTime it goes on after that block, or else sends a new Snapshot.",
            Resuming::Events => {
                " With fromHeight or fromTime, even as null, each message has a block_height to resume from."
            }
        };
        self.fields.extend(["fromHeight?", "fromTime?"].map(|field| (field.into(), "integer|null".into())));
        for message in self.messages.iter_mut().filter(|_| resuming == Resuming::Events) {
            message["block_height?"] = "integer".into();
        }
        self
    }
}
