use std::collections::{BTreeMap, BTreeSet};

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::{keys, start};
use crate::harness::{Client, Node};
use crate::oracle::{bucket, spelled};

/// The `levels` that the subscription should show, worked out from the simulator's orders.
pub fn model_levels(node: &Node, coin: &str, subscription: &Value) -> Value {
    let depth = if subscription["fast"] == true { 5 } else { 20 };
    let mantissa = subscription["mantissa"].as_u64().unwrap_or(1) as u8;
    let sides = node.queue(coin).into_iter().zip([true, false]).map(|(orders, is_bid)| {
        let mut levels: BTreeMap<Decimal, (Decimal, u32)> = BTreeMap::new();
        for order in orders {
            let px = order.px.parse().unwrap();
            let px =
                subscription["nSigFigs"].as_u64().map_or(px, |figures| bucket(px, is_bid, figures as u8, mantissa));
            let (sz, n) = levels.entry(if is_bid { -px } else { px }).or_default();
            (*sz, *n) = (*sz + order.sz.parse::<Decimal>().unwrap(), *n + 1);
        }
        let level = |(px, (sz, n)): (Decimal, _)| json!({"px": spelled(px.abs()), "sz": spelled(sz), "n": n});
        levels.into_iter().take(depth).map(level).collect::<Value>()
    });
    sides.collect()
}

fn model_spread(node: &Node) -> Value {
    let [bid, ask] = node.queue("BTC").map(|orders| orders[0].px.parse::<Decimal>().unwrap());
    spelled(ask - bid).into()
}

async fn join(client: &mut Client, subscription: Value) -> Value {
    client.subscribe(subscription).await;
    client.data("l2Book").await
}

#[tokio::test]
async fn each_option_gives_one_message_for_each_block_that_changes_what_it_shows() {
    let (mut node, gateway) = start(&[]).await;
    for (mut subscription, last_keys) in [
        (json!({}), "levels"),
        (json!({"fast": true}), "levels fast"),
        (json!({"nSigFigs": 2}), "levels spread"),
        (json!({"nSigFigs": 3}), "levels spread"),
        (json!({"nSigFigs": 4, "fast": true}), "levels fast spread"),
        (json!({"nSigFigs": 5}), "levels spread"),
        (json!({"nSigFigs": 5, "mantissa": 2}), "levels spread"),
        (json!({"nSigFigs": 5, "mantissa": 5}), "levels spread"),
    ] {
        (subscription["type"], subscription["coin"]) = ("l2Book".into(), "BTC".into());
        let mut client = gateway.client().await;
        client.subscribe(subscription.clone()).await;
        let mut shown = None;
        for _ in 0..12 {
            let spread = if subscription["nSigFigs"].is_null() { Value::Null } else { model_spread(&node) };
            let view = (model_levels(&node, "BTC", &subscription), spread);
            if shown.as_ref() != Some(&view) {
                let data = client.data("l2Book").await;
                assert_eq!(keys(&data), format!("coin time block_height {last_keys}"));
                assert_eq!((&data["block_height"], &data["time"]), (&node.height().into(), &node.time_ms.into()));
                assert_eq!((&data["levels"], &data["spread"]), (&view.0, &view.1), "{subscription}");
            }
            shown = Some(view);
            node.step();
        }
        gateway.reach(node.height()).await;
    }
}

#[tokio::test]
async fn the_wildcard_follows_every_book() {
    let (mut node, gateway) = start(&[]).await;
    let coins: Vec<String> = node.simulated.market().coins().map(String::from).collect();
    let mut client = gateway.client().await;
    let wildcard = client.subscribe(json!({"type": "l2Book"})).await;
    let mut first = BTreeSet::new();
    for _ in &coins {
        first.insert(client.data("l2Book").await["coin"].to_string());
    }
    assert_eq!(first.len(), coins.len());

    node.run(100);
    gateway.reach(node.height()).await;
    let messages = client.unsubscribe(wildcard.clone()).await;
    for coin in coins {
        let last = messages.iter().rfind(|message| message["data"]["coin"] == coin).expect(&coin);
        assert_eq!(last["data"]["levels"], model_levels(&node, &coin, &wildcard), "{coin}");
    }
}

#[tokio::test]
async fn the_hyperliquid_dialect_differs_only_in_having_no_height() {
    let (node, goldrush) = start(&[]).await;
    let hyperliquid = crate::harness::Gateway::start(&node, &["--dialect", "hyperliquid"]).await;
    let subscription = json!({"type": "l2Book", "coin": "BTC"});
    let mut with = join(&mut goldrush.client().await, subscription.clone()).await;
    let without = join(&mut hyperliquid.client().await, subscription).await;
    assert_eq!(with.as_object_mut().unwrap().shift_remove("block_height"), Some(node.height().into()));
    assert_eq!(with.to_string(), without.to_string());
}
