//! Coins that are listed, and that the node's files have not named or priced.

use hypergate_simulator::Layout;

use super::*;
use crate::harness::eventually;
use crate::harness::script::{self, Stage};

#[tokio::test]
async fn a_listed_coin_with_no_order_has_empty_levels_until_its_first() {
    let node = Node::start(Layout::ByBlock).await;
    let (mut info, gateway) = with_mock_info(&node, &[]).await;
    let mut stage = Stage::on(node, gateway).await;
    let outcomes = |numbers: &[u32]| {
        let outcomes = Value::from_iter(numbers.iter().map(|number| json!({"outcome": number})));
        move |_: &Value| (200, json!({"outcomes": outcomes}))
    };
    let book = of_coin("l2Book", "#80");
    assert_eq!(
        info.serve(outcomes(&[]), stage.client.refused(book.clone())).await,
        format!("Invalid subscription {book}")
    );

    let other_side =
        async || Some(ask(&stage.gateway, of_coin("l2Book", "#81")).await).filter(|reply| reply.1 != "null");
    let (_, answer) = info.serve(outcomes(&[8]), eventually("the listing", other_side)).await;
    assert_says(&answer, r#""levels":[[],[]]"#);
    info.serve(outcomes(&[8]), stage.client.subscribe(book)).await;
    assert_eq!(stage.client.data("l2Book").await["levels"], json!([[], []]));

    stage.play(script::place(script::with(script::order(9, "B", "0.4", "10.0"), json!({"coin": "#80"})))).await;
    assert_eq!(stage.client.data("l2Book").await["levels"], json!([[{"px": "0.4", "sz": "10.0", "n": 1}], []]));
}

#[tokio::test]
async fn a_coin_with_no_mid_and_no_trade_has_the_upstreams_price() {
    let mut upstream = Mock::start().await;
    let mut stage = Stage::new(Layout::ByBlock, &["--upstream", &upstream.url()]).await;
    let theirs = |request: &Value| match request["dex"].as_str() {
        None => (200, json!({script::COIN: "77.0", "IDLE": "0.5", "ODD": 5, "xyz:ASTRAY": "1.0"})),
        Some(_) => (200, json!({"xyz:IDLE": "2.50"})),
    };
    let mids_with = async |request: Value, coin: &str| {
        let check = async || {
            let mids: Value = serde_json::from_str(&ask(&stage.gateway, &request).await.1).unwrap();
            mids.get(coin).is_some().then_some(mids)
        };
        eventually("the upstream's price", check).await
    };
    let mids = upstream.serve(theirs, mids_with(json!({"type": "allMids"}), "IDLE")).await;
    assert_eq!([&mids["IDLE"], &mids[script::COIN], &mids["ODD"]], [&json!("0.5"), &json!("10.0"), &Value::Null]);
    let mids = upstream.serve(theirs, mids_with(json!({"type": "allMids", "dex": "xyz"}), "xyz:IDLE")).await;
    assert_eq!([&mids["xyz:IDLE"], &mids["xyz:ASTRAY"]], [&json!("2.5"), &Value::Null]);

    stage.client.subscribe(json!({"type": "allMids"})).await;
    assert_eq!(stage.client.data("allMids").await["mids"]["IDLE"], "0.5");
    let fill = |side| script::with(script::fill(side, "0.6", "1.0", 1), json!({"coin": "IDLE"}));
    stage.play(vec![script::filled(ALICE, &fill("B")), script::filled(BOB, &fill("A"))]).await;
    while stage.client.data("allMids").await["mids"]["IDLE"] != "0.6" {}
}
