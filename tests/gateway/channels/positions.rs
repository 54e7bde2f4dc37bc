//! `positions`.

use std::collections::BTreeMap;

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Gateway, KEY, Node};

fn from(start: Value, side: &str, sz: &str) -> Value {
    with(fill(side, "10.0", sz, 1), json!({"startPosition": start}))
}

#[tokio::test]
async fn a_position_is_its_last_fills_start_and_size() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        stage.client.subscribe(json!({"type": "positions", "addresses": [ALICE]})).await;
        for (start, side, sz, end) in [
            (json!("0.0"), "A", "3.0", json!("-3.0")),
            (json!("-3.0"), "A", "0.5", json!("-3.5")),
            (json!("-3.5"), "B", "1.0", json!("-2.5")),
            (json!("-2.5"), "B", "2.5", json!("0.0")),
            (json!("2.0"), "A", "2.0", json!("0.0")),
            (json!("2.0"), "A", "2.25", json!("-0.25")),
            (json!("5000000.2999999998"), "B", "2000000.1000000001", json!("7000000.4")),
            (json!([]), "B", "1.0", Value::Null),
        ] {
            let (earlier, last) = (from(json!("9.0"), "B", "1.0"), from(start, side, sz));
            let spot = with(earlier.clone(), json!({"coin": "@107"}));
            let events =
                vec![filled(ALICE, &earlier), filled(BOB, &earlier), filled(ALICE, &last), filled(ALICE, &spot)];
            let height = stage.play(events).await;
            let data = stage.client.data("positions").await;
            assert_eq!((keys(&data).as_str(), &data["block_height"]), ("time block_height positions", &json!(height)));
            assert_eq!(data["positions"], json!([{"user": ALICE, "coin": COIN, "szi": end}]));
        }
        stage.play(vec![filled(BOB, &fill("B", "10.0", "1.0", 1))]).await;
        assert_eq!(stage.rest().await, [Value::Null; 0]);
    }
}

#[tokio::test]
async fn everyones_positions_are_the_nodes_and_a_resume_repeats_them() {
    let mut node = Node::start(Layout::ByBlock).await;
    let (gateway, start) = (Gateway::start(&node, &[]).await, node.height());
    let (mut live, mut late) = (gateway.client().await, gateway.client().await);
    live.subscribe(json!({"type": "positions"})).await;
    node.run(150);
    gateway.reach(node.height()).await;
    let messages = live.unsubscribe(json!({"type": "positions"})).await;

    let mut positions = BTreeMap::new();
    for position in messages.iter().flat_map(|message| message["data"]["positions"].as_array().unwrap()) {
        positions.insert((position["user"].to_string(), position["coin"].to_string()), position);
    }
    assert!(positions.len() > 20);
    for position in positions.values().take(60) {
        let dex = position["coin"].as_str().unwrap().split_once(':').map_or("", |(dex, _)| dex);
        let query = json!({"type": "clearinghouseState", "user": position["user"], "dex": dex});
        let state: Value = gateway.post(&format!("/info?key={KEY}"), query).await.1.parse().unwrap();
        let held =
            state["assetPositions"].as_array().unwrap().iter().find(|it| it["position"]["coin"] == position["coin"]);
        assert_eq!(position["szi"], held.map_or(json!("0.0"), |held| held["position"]["szi"].clone()));
    }

    let seen = positions.values().map(|position| position["user"].clone());
    let addresses = Value::from_iter(seen.chain((0..5_000).map(|number| format!("0x{number:040x}").into())));
    late.subscribe(json!({"type": "positions", "addresses": addresses, "fromHeight": start})).await;
    for message in &messages {
        assert_eq!(&late.next().await, message);
    }
}

#[tokio::test]
async fn what_it_cannot_serve_is_refused_with_the_cause() {
    let node = Node::start(Layout::ByBlock).await;
    std::fs::remove_dir_all(node.data_dir().join(format!("{}_by_block", Stream::Fills.name()))).unwrap();
    let gateway = Gateway::start(&node, &[]).await;
    for (fields, cause) in [
        (json!({}), "--write-fills"),
        (json!({"user": ALICE}), "which takes addresses"),
        (json!({"addresses": [ALICE, "0x12"]}), "40 hex digits"),
    ] {
        let refusal = gateway.client().await.refused(with(json!({"type": "positions"}), fields)).await;
        assert!(refusal.contains(cause), "{refusal}");
    }
}
