use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use crate::harness::script::*;

#[tokio::test]
async fn bbo_is_sent_when_it_changes_and_an_empty_side_is_null() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.subscribe(json!({"type": "bbo", "coin": COIN})).await;
    let bid = json!({"px": "9.0", "sz": "1.0", "n": 1});
    assert_eq!(stage.client.data("bbo").await["bbo"], json!([bid, {"px": "11.0", "sz": "1.0", "n": 1}]));
    stage.play(place(order(3, "B", "8.0", "1.0"))).await;
    assert_eq!(stage.rest().await, [] as [Value; 0]);
    stage.play(cancel(order(2, "A", "11.0", "1.0"))).await;
    let expected = json!({"coin": COIN, "time": stage.node.time_ms, "bbo": [bid, null]});
    assert_eq!(stage.client.data("bbo").await.to_string(), expected.to_string());
}

#[tokio::test]
async fn mids_belong_to_a_dex_and_fall_back_on_the_last_trade() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    assert!(
        stage.client.refused(json!({"type": "allMids", "dex": "nope"})).await.starts_with("Invalid subscription {")
    );
    stage.client.subscribe(json!({"type": "allMids", "dex": "xyz"})).await;
    let other = stage.client.data("allMids").await;
    assert_eq!((other["dex"].as_str(), keys(&other["mids"])), (Some("xyz"), "xyz:XYZ100".into()));

    let mut client = stage.gateway.client().await;
    client.subscribe(json!({"type": "allMids"})).await;
    let first = client.data("allMids").await;
    assert_eq!((keys(&first), &first["mids"][COIN]), ("mids".into(), &json!("10.0")));
    assert!(first["mids"]["PURR/USDC"].is_string() && first["mids"]["xyz:XYZ100"].is_null());
    for (events, mid) in [
        (place(order(3, "B", "9.00000001", "1.0")), "10.000000005"),
        ([trade("11.0", "1.0", 1), cancel(order(2, "A", "11.0", "1.0"))].concat(), "11.0"),
    ] {
        stage.play(events).await;
        while client.data("allMids").await["mids"][COIN] != mid {}
    }
}

#[tokio::test]
async fn trades_pair_fills_and_start_with_the_last_thirty() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        stage.play((0..35).flat_map(|tid| trade("10.0", "1.0", tid)).collect()).await;
        stage.client.subscribe(json!({"type": "trades", "coin": COIN})).await;
        let recent = stage.client.data("trades").await;
        assert!(recent.as_array().unwrap().iter().map(|trade| trade["tid"].as_u64().unwrap()).eq(5..35));

        let maker = with(fill("B", "9.0", "2.0", 40), json!({"crossed": false}));
        let taker = with(fill("A", "9.0", "2.0", 40), json!({"crossed": true}));
        let alone = with(fill("B", "8.0", "3.0", 41), json!({"crossed": false}));
        stage.play(vec![filled(BOB, &maker), filled(ALICE, &alone), filled(ALICE, &taker)]).await;
        let expected = json!({"channel": "trades", "data": [
            {"coin": COIN, "side": "A", "px": "9.0", "sz": "2.0", "time": TIME_MS, "hash": "0x01", "tid": 40,
             "users": [BOB, ALICE]},
            {"coin": COIN, "side": "A", "px": "8.0", "sz": "3.0", "time": TIME_MS, "hash": "0x01", "tid": 41,
             "users": [ALICE, format!("0x{:040x}", 0)]},
        ]});
        let mut sent = stage.client.next().await;
        // In `streaming`, the trade that has both fills need not wait for the other.
        if layout == Layout::Streaming
            && let Value::Array(trades) = &mut sent["data"]
            && trades.len() == 1
        {
            trades.push(stage.client.data("trades").await[0].take());
        }
        assert_eq!(sent.to_string(), expected.to_string());
    }
}

#[tokio::test]
async fn every_interval_has_its_candle_and_a_new_one_starts_afresh() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let minutes = [1, 3, 5, 15, 30, 60, 120, 240, 480, 720, 1_440, 4_320, 10_080, 43_200];
    let names = ["1m", "3m", "5m", "15m", "30m", "1h", "2h", "4h", "8h", "12h", "1d", "3d", "1w", "1M"];
    for name in names {
        stage.client.subscribe(json!({"type": "candle", "coin": COIN, "interval": name})).await;
    }
    stage.client.refused(json!({"type": "candle", "coin": COIN, "interval": "2m"})).await;
    stage
        .play(["10.0", "12.5", "9.0", "11.0"].iter().zip(1..).flat_map(|(px, tid)| trade(px, "0.1", tid)).collect())
        .await;
    for (name, length) in names.into_iter().zip(minutes.map(|minutes| minutes * 60_000)) {
        let start = TIME_MS / length * length;
        let expected = json!({
            "t": start, "T": start + length - 1, "s": COIN, "i": name, "o": "10.0", "c": "11.0", "h": "12.5", "l": "9.0",
            "v": "0.4", "n": 4,
        });
        assert_eq!(stage.client.data("candle").await.to_string(), expected.to_string());
    }
    stage.play(vec![filled(ALICE, &with(fill("B", "7.0", "1.0", 9), json!({"time": TIME_MS + 60_000})))]).await;
    let [minute, three] = [stage.client.data("candle").await, stage.client.data("candle").await];
    assert_eq!((&minute["t"], &minute["o"], &minute["n"]), (&json!(TIME_MS + 60_000), &json!("7.0"), &json!(1)));
    assert_eq!((&three["o"], &three["l"], &three["n"]), (&json!("10.0"), &json!("7.0"), &json!(5)));
}

#[tokio::test]
async fn l2_book_takes_a_depth_a_list_of_coins_and_market_types() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.play((0..40).flat_map(|n| place(order(10 + n, "A", &format!("{}.0", 20 + n), "1.0"))).collect()).await;
    for fields in
        [json!({"nLevels": 0}), json!({"nLevels": 1_001}), json!({"marketTypes": ["perp"]}), json!({"coin": []})]
    {
        stage.client.refused(with(json!({"type": "l2Book", "coin": COIN}), fields)).await;
    }
    for depth in [1, 30] {
        stage.client.subscribe(json!({"type": "l2Book", "coin": [COIN], "nLevels": depth})).await;
        assert_eq!(stage.client.data("l2Book").await["levels"][1].as_array().unwrap().len(), depth);
    }
    stage.play(cancel(order(30, "A", "40.0", "1.0"))).await;
    assert_eq!(stage.client.data("l2Book").await["levels"][1][29]["px"], "49.0");
    assert_eq!(stage.rest().await, [] as [Value; 0]);

    let coins = |messages: Vec<Value>| {
        let mut coins: Vec<_> = messages.iter().map(|message| message["data"]["coin"].to_string()).collect();
        coins.sort();
        coins.join(" ").replace('"', "")
    };
    stage.client.subscribe(json!({"type": "l2Book", "marketTypes": ["spot"]})).await;
    assert_eq!(coins(stage.rest().await), "@107 PURR/USDC");
    stage.client.subscribe(json!({"type": "l2Book", "marketTypes": ["perp", "spot"]})).await;
    assert_eq!(coins(stage.rest().await), "BTC ETH OURS SOL xyz:XYZ100");
    stage
        .client
        .send(json!({"method": "unsubscribe", "subscription": {"type": "l2Book", "marketTypes": ["spot"]}}))
        .await;
    assert!(stage.client.data("error").await.as_str().unwrap().starts_with("Already unsubscribed"));
}

#[tokio::test]
async fn rejections_can_be_left_out_of_l4_book() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.subscribe(json!({"type": "l4Book", "coin": COIN, "rejections": false})).await;
    stage.client.data("l4Book").await;
    let rejected = status("badAloPxRejected", &order(3, "B", "12.0", "1.0"));
    stage.play(vec![rejected.clone()]).await;
    let height = stage.play([vec![rejected], place(order(4, "B", "8.0", "1.0"))].concat()).await;
    let updates = stage.client.data("l4Book").await["Updates"].take();
    assert_eq!(
        (updates["block_height"].as_u64(), updates["order_statuses"].as_array().unwrap().len()),
        (Some(height), 1)
    );
}

#[tokio::test]
async fn trigger_book_follows_the_nodes_own_snapshot() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let in_the_model = |stage: &Stage| {
        let mut json = Vec::new();
        stage.node.simulated.market().write_snapshot(&mut json, true).unwrap();
        let snapshot: Value = serde_json::from_slice(&json).unwrap();
        let entries = snapshot[1][0][1]["untriggered_orders"].as_array().unwrap().iter();
        let mut orders: Vec<_> =
            entries.map(|entry| (entry[1]["oid"].as_u64().unwrap(), entry[1]["triggerPx"].clone())).collect();
        orders.sort_by_key(|(oid, _)| *oid);
        orders
    };
    stage.client.subscribe(json!({"type": "triggerBook", "coin": "BTC"})).await;
    let mut held = std::collections::BTreeMap::new();
    let mut add = |orders: &Value, removed: &Value| {
        held.extend(orders.as_array().unwrap().iter().map(|o| (o["oid"].as_u64().unwrap(), o["triggerPx"].clone())));
        removed.as_array().into_iter().flatten().for_each(|oid| drop(held.remove(&oid.as_u64().unwrap())));
        held.clone().into_iter().collect::<Vec<_>>()
    };
    let mut mine = add(&stage.client.data("triggerBook").await["Snapshot"]["orders"], &Value::Null);
    let first = in_the_model(&stage);
    assert_eq!(mine, first);
    stage.node.run(200);
    stage.play(vec![]).await;
    for message in stage.rest().await {
        mine = add(&message["data"]["Updates"]["added"], &message["data"]["Updates"]["removed"]);
    }
    assert_eq!(mine, in_the_model(&stage));
    assert_ne!(mine, first, "the market moved no trigger order");

    let mut without = Stage::new(Layout::ByBlock, &["--no-trigger-book"]).await;
    assert!(without.client.refused(json!({"type": "triggerBook", "coin": "BTC"})).await.contains("--no-trigger-book"));
}

#[tokio::test]
async fn a_streamed_trade_whose_fills_come_apart_counts_once() {
    let mut stage = Stage::new(Layout::Streaming, &[]).await;
    stage.client.subscribe(json!({"type": "trades", "coin": COIN})).await;
    stage.client.subscribe(json!({"type": "userFills", "user": BOB})).await;
    stage.client.data("userFills").await;
    let block = stage.node.advance();
    for stream in [Stream::BookDiffs, Stream::OrderStatuses] {
        stage.node.files.append(stream, block.time_ms, &block.lines(stream, Layout::Streaming)).unwrap();
    }
    let write_fill = |stage: &Stage, user: &str, side: &str| {
        let events = json!([[user, fill(side, "9.0", "1.0", 1)]]);
        let line = json!({"local_time": TIME, "block_time": TIME, "block_number": block.height, "events": events});
        stage.node.files.append(Stream::Fills, block.time_ms, format!("{line}\n").as_bytes()).unwrap();
    };
    write_fill(&stage, ALICE, "B");
    for later in (0..5).map(|_| stage.node.advance()).collect::<Vec<_>>() {
        for stream in [Stream::BookDiffs, Stream::OrderStatuses] {
            stage.node.files.append(stream, later.time_ms, &later.lines(stream, Layout::Streaming)).unwrap();
        }
    }
    assert_eq!(stage.client.data("trades").await[0]["tid"], 1);
    write_fill(&stage, BOB, "A");
    assert_eq!(stage.client.data("userFills").await["fills"][0]["tid"], 1);
    assert_eq!(stage.rest().await, [] as [Value; 0]);
}
