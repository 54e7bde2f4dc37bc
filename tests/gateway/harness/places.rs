//! One user's orders, each with its place in its queue.

use std::collections::BTreeMap;

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::Queue;

/// By oid, as `queuePosition` spells them.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Places(pub BTreeMap<u64, Value>);

impl Places {
    /// Adds the user's orders in one of the model's books.
    pub fn add_book(&mut self, user: &str, coin: &str, book: &Queue) {
        for (side, orders) in ["B", "A"].into_iter().zip(book) {
            for level in orders.chunk_by(|a, b| a.px == b.px) {
                let mut size = Decimal::ZERO;
                for (ahead, order) in level.iter().filter(|order| order.sz != "0.0").enumerate() {
                    if order.user == user {
                        let place = json!({
                            "coin": coin, "oid": order.oid, "side": side, "px": order.px, "sz": order.sz,
                            "ordersAhead": ahead, "szAhead": spell(size),
                        });
                        self.0.insert(order.oid, place);
                    }
                    size += order.sz.parse::<Decimal>().unwrap();
                }
            }
        }
    }

    /// Takes a message's `data`, all of which must be news.
    pub fn take(&mut self, data: &Value) {
        if data["isSnapshot"] == true {
            self.0.clear();
        }
        for oid in data["removed"].as_array().unwrap() {
            assert!(self.0.remove(&oid.as_u64().unwrap()).is_some(), "{oid} was removed, and never shown");
        }
        for place in data["orders"].as_array().unwrap() {
            let before = self.0.insert(place["oid"].as_u64().unwrap(), place.clone());
            assert_ne!(before.as_ref(), Some(place), "it has not changed");
        }
    }
}

/// As a node would.
pub fn spell(number: Decimal) -> String {
    let text = number.normalize().to_string();
    if text.contains('.') { text } else { text + ".0" }
}
