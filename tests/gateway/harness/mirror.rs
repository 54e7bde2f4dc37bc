use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::Client;

/// Bids and asks, best first and in queue order.
pub type Queue = [Vec<Resting>; 2];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Resting {
    pub user: String,
    pub oid: u64,
    pub px: String,
    pub sz: String,
}

pub fn essentials(order: &Value) -> Resting {
    let (user, px, sz) = (text(&order["user"]), text(&order["limitPx"]), text(&order["sz"]));
    Resting { user, oid: order["oid"].as_u64().unwrap(), px, sz }
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is no string")).into()
}

/// A client's naive copy of one book, kept from `l4Book` messages alone.
#[derive(Clone, Default)]
pub struct Mirror {
    pub queue: Queue,
    pub height: u64,
    pub snapshots: usize,
}

impl Mirror {
    /// Subscribes, and takes the first `Snapshot`.
    pub async fn join(client: &mut Client, coin: &str) -> Self {
        client.subscribe(json!({"type": "l4Book", "coin": coin})).await;
        let mut mirror = Self::default();
        mirror.take(&client.data("l4Book").await);
        assert_eq!(mirror.snapshots, 1, "the first message is no Snapshot");
        mirror
    }

    pub async fn reach(&mut self, client: &mut Client, height: u64) -> &Queue {
        while self.height < height {
            self.take(&client.data("l4Book").await);
        }
        &self.queue
    }

    /// Takes one message's `data`.
    pub fn take(&mut self, data: &Value) {
        if let Some(snapshot) = data.get("Snapshot") {
            self.queue =
                [0, 1].map(|side| snapshot["levels"][side].as_array().unwrap().iter().map(essentials).collect());
            (self.height, self.snapshots) = (snapshot["block_height"].as_u64().unwrap(), self.snapshots + 1);
            return;
        }
        let height = data["Updates"]["block_height"].as_u64().unwrap();
        assert!(height > self.height, "block {height} came after {}", self.height);
        self.height = height;
        data["Updates"]["book_diffs"].as_array().unwrap().iter().for_each(|diff| self.apply(diff));
    }

    pub fn apply(&mut self, diff: &Value) {
        let (is_bid, oid, change) = (diff["side"] == "B", diff["oid"].as_u64().unwrap(), &diff["raw_book_diff"]);
        let side = &mut self.queue[usize::from(!is_bid)];
        let place = side.iter().position(|order| order.oid == oid);
        if let Some(new) = change.get("new") {
            assert_eq!(place, None, "{diff} adds an order that is there");
            let px: Decimal = text(&diff["px"]).parse().unwrap();
            let behind_equals = side.partition_point(|order| {
                let other: Decimal = order.px.parse().unwrap();
                if is_bid { other >= px } else { other <= px }
            });
            let before = side.iter().position(|order| new["insertBefore"] == order.oid);
            let order = Resting { user: text(&diff["user"]), oid, px: text(&diff["px"]), sz: text(&new["sz"]) };
            return side.insert(before.unwrap_or(behind_equals), order);
        }
        let place = place.unwrap_or_else(|| panic!("{diff} names an unknown order"));
        match change.get("update") {
            Some(update) => side[place].sz = text(&update["newSz"]),
            None => drop(side.remove(place)),
        }
    }
}
