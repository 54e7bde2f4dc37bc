//! Rebuilds the books from the written events alone, by the rules that hold for a real node.

use std::collections::BTreeMap;

use serde_json::json;

use super::*;

#[derive(Debug, PartialEq)]
struct NaiveBooks {
    sides: BTreeMap<String, [Vec<Value>; 2]>,
    untriggered: BTreeMap<u64, Value>,
}

impl NaiveBooks {
    fn of(market: &Market) -> Self {
        let mut books = Self { sides: BTreeMap::new(), untriggered: BTreeMap::new() };
        for entry in items(&snapshot(market, true)[1]) {
            let sides = serde_json::from_value(entry[1]["book_orders"].clone()).unwrap();
            books.sides.insert(entry[0].as_str().unwrap().into(), sides);
            for waiting in items(&entry[1]["untriggered_orders"]) {
                books.untriggered.insert(waiting[1]["oid"].as_u64().unwrap(), waiting.clone());
            }
        }
        books.sides.retain(|_, sides| sides.iter().any(|side| !side.is_empty()));
        books
    }

    fn apply(&mut self, block: &Block) {
        let statuses = events(block, Stream::OrderStatuses);
        for status in &statuses {
            let oid = status["order"]["oid"].as_u64().unwrap();
            if status["status"] == "open" && status["order"]["isTrigger"] == true {
                self.untriggered.insert(oid, json!([status["user"], status["order"]]));
            } else {
                self.untriggered.remove(&oid);
            }
        }
        for diff in events(block, Stream::BookDiffs) {
            self.apply_diff(&diff, &statuses, block.time_ms);
        }
    }

    fn apply_diff(&mut self, diff: &Value, statuses: &[Value], time_ms: u64) {
        let is_bid = diff["side"] == "B";
        let coin = diff["coin"].as_str().unwrap();
        let sides = self.sides.entry(coin.into()).or_default();
        let queue = &mut sides[usize::from(!is_bid)];
        let find = |queue: &[Value], oid: &Value| {
            let index = queue.iter().position(|entry| entry[1]["oid"] == *oid).unwrap();
            assert_eq!(queue[index][1]["limitPx"], diff["px"]);
            index
        };
        let change = &diff["raw_book_diff"];
        if change == "remove" {
            queue.remove(find(queue, &diff["oid"]));
        } else if let Some(update) = change.get("update") {
            let index = find(queue, &diff["oid"]);
            assert!(queue[..index].iter().all(|entry| entry[1]["sz"] == "0.0"), "only the front of the book trades");
            assert_eq!(queue[index][1]["sz"], update["origSz"]);
            queue[index][1]["sz"] = update["newSz"].clone();
        } else {
            let price = number(&diff["px"]);
            let index = match change["new"].get("insertBefore") {
                Some(oid) => find(queue, oid),
                None if is_bid => queue.partition_point(|entry| number(&entry[1]["limitPx"]) >= price),
                None => queue.partition_point(|entry| number(&entry[1]["limitPx"]) <= price),
            };
            queue.insert(index, json!([diff["user"], resting_order(diff, statuses, time_ms)]));
        }
        if let (Some(bid), Some(ask)) = (sides[0].first(), sides[1].first()) {
            assert!(number(&bid[1]["limitPx"]) < number(&ask[1]["limitPx"]), "crossed by {diff}");
        }
        self.check_twins(coin);
        self.sides.retain(|_, sides| sides.iter().any(|side| !side.is_empty()));
    }

    /// An outcome's two books must not cross as one market either.
    fn check_twins(&self, coin: &str) {
        let Some(own) = coin.strip_prefix('#').map(|own| own.parse::<u64>().unwrap()) else { return };
        let best =
            |coin: u64, side: usize| Some(number(&self.sides.get(&format!("#{coin}"))?[side].first()?[1]["limitPx"]));
        let sum = |side| Some(best(own, side)? + best(own ^ 1, side)?);
        assert!(sum(0).is_none_or(|bids| bids < Decimal::ONE) && sum(1).is_none_or(|asks| asks > Decimal::ONE));
    }
}

fn resting_order(diff: &Value, statuses: &[Value], time_ms: u64) -> Value {
    let size = &diff["raw_book_diff"]["new"]["sz"];
    let Some(status) = statuses.iter().rfind(|status| {
        status["order"]["oid"] == diff["oid"] && (status["status"] == "open" || status["status"] == "triggered")
    }) else {
        assert!(["0xffff", "0xfefe"].contains(&&diff["user"].as_str().unwrap()[..6]), "no status for {diff}");
        return json!({
            "coin": diff["coin"], "side": diff["side"], "limitPx": diff["px"], "sz": size, "oid": diff["oid"],
            "timestamp": time_ms, "triggerCondition": "N/A", "isTrigger": false, "triggerPx": "0.0", "children": [],
            "isPositionTpsl": false, "reduceOnly": false, "orderType": "Limit", "origSz": size, "tif": "Alo",
            "cloid": null,
        });
    };
    let mut order = status["order"].clone();
    order["limitPx"] = diff["px"].clone();
    order["sz"] = size.clone();
    if status["status"] == "triggered" {
        order["isTrigger"] = json!(false);
        order["triggerPx"] = json!("0.0");
        order["triggerCondition"] = json!("Triggered");
        order["timestamp"] = json!(time_ms);
    }
    if status["status"] == "triggered" || order["tif"] == "Ioc" {
        order["tif"] = json!("Gtc");
    }
    order
}

#[test]
fn events_lead_from_one_snapshot_to_the_next_and_never_cross_a_book() {
    for config in [small(0), small(1), small(2), with_outcomes(3)] {
        let (mut market, seed) = (Market::new(&config), config.seed);
        let mut books = NaiveBooks::of(&market);
        for index in 0..500 {
            books.apply(&market.next_block(START_MS + index * BLOCK_MS));
            if index % 20 == 19 {
                assert_eq!(books, NaiveBooks::of(&market), "seed {seed}, block {index}");
            }
        }
        for entry in items(&snapshot(&market, false)[1]) {
            let coin = entry[0].as_str().unwrap();
            let sides = books.sides.remove(coin).unwrap_or_default();
            assert_eq!(entry[1], json!(sides));
            assert_eq!(market.resting(coin), sides);
        }
    }
}
