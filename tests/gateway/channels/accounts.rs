use axum::routing::post;
use axum::{Json, Router};
use hypergate_simulator::Layout;
use serde_json::{Value, json};

use crate::harness::eventually;
use crate::harness::script::*;

fn payment() -> Value {
    json!({"time": TIME_MS, "coin": COIN, "usdc": "-0.5", "szi": "2.0", "fundingRate": "0.01", "nSamples": null})
}

#[tokio::test]
async fn each_history_starts_with_what_was_seen_and_goes_on() {
    let slice = with(fill("B", "10.0", "1.0", 1), json!({"twapId": 3}));
    let delta = json!({"type": "internalTransfer", "usdc": "25.0", "user": BOB, "destination": ALICE});
    let transfer = misc(json!({"LedgerUpdate": {"users": [BOB, ALICE], "delta": delta}}));
    let failed = json!({"status": "error", "description": "No margin"});
    let gone = order(9, "B", "1.0", "1.0");
    for (kind, list, event, item) in [
        ("userFills", "fills", filled(ALICE, &slice), slice.clone()),
        ("userTwapSliceFills", "twapSliceFills", filled(ALICE, &slice), json!({"fill": slice, "twapId": 3})),
        ("userFundings", "fundings", funding([ALICE.into(), BOB.into()]), payment()),
        (
            "userNonFundingLedgerUpdates",
            "nonFundingLedgerUpdates",
            transfer,
            json!({"time": TIME_MS, "hash": "0x02", "delta": delta}),
        ),
        (
            "userTwapHistory",
            "history",
            twap(3, json!({"error": "No margin"})),
            json!({"time": TIME_MS / 1_000, "state": twap_state("0.0", "0.0"), "status": failed, "twapId": 3}),
        ),
        (
            "userHistoricalOrders",
            "orderHistory",
            status("filled", &gone),
            json!({"order": gone, "status": "filled", "statusTimestamp": TIME_MS}),
        ),
    ] {
        for layout in Layout::ALL {
            let mut stage = Stage::new(layout, &[]).await;
            stage.play(vec![misc(json!({"Delegation": {"user": ALICE}})), event.clone()]).await;
            let acknowledged = stage.client.subscribe(json!({"type": kind, "user": ALICE.replace("ab", "AB")})).await;
            assert_eq!(acknowledged["user"], ALICE);
            let first = stage.client.data(kind).await;
            assert_eq!(
                (keys(&first), first[list].as_array().unwrap().last()),
                (format!("isSnapshot user {list}"), Some(&item))
            );
            stage.play(vec![event.clone()]).await;
            assert_eq!(stage.rest().await, [json!({"channel": kind, "data": {"user": ALICE, list: [item]}})]);
        }
    }
}

#[tokio::test]
async fn the_hourly_funding_is_read_aside_and_keeps_its_place() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.subscribe(json!({"type": "userFundings", "user": ALICE})).await;
    stage.client.data("userFundings").await;
    let crowd = (0..20_000).map(|n| format!("0x{n:040x}")).chain([ALICE.into()]);
    stage.play(vec![funding(crowd)]).await;
    stage.play(vec![funding([ALICE.into(), ALICE.into()])]).await;
    assert_eq!(stage.client.data("userFundings").await["fundings"], json!([payment()]));
    assert_eq!(stage.client.data("userFundings").await["fundings"], json!([payment(), payment()]));
}

#[tokio::test]
async fn fills_of_one_order_are_merged_on_request() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let trades = [trade("10.0", "1.0", 1), trade("11.0", "2.0", 2)].concat();
    let totals = json!({"px": "10.6666666667", "sz": "3.0", "closedPnl": "-3.0", "fee": "0.5"});
    let merged = json!([with(fill("B", "10.0", "1.0", 1), totals)]);
    stage.play(trades.clone()).await;
    stage.client.subscribe(json!({"type": "userFills", "user": ALICE, "aggregateByTime": true})).await;
    assert_eq!(stage.client.data("userFills").await["fills"].to_string(), merged.to_string());
    stage.play(trades).await;
    assert_eq!(stage.client.data("userFills").await["fills"].to_string(), merged.to_string());
}

#[tokio::test]
async fn order_updates_and_user_events_reach_their_user_alone() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    for (kind, user) in [("orderUpdates", ALICE), ("userEvents", ALICE), ("orderUpdates", BOB)] {
        stage.client.subscribe(json!({"type": kind, "user": user})).await;
    }
    let events = vec![status("marginCanceled", &order(5, "B", "1.0", "2.0")), funding([ALICE.into()])];
    stage.play([events, trade("10.0", "1.0", 1)].concat()).await;
    let basic =
        json!({"coin": COIN, "side": "B", "limitPx": "1.0", "sz": "2.0", "oid": 5, "timestamp": 5, "origSz": "2.0"});
    let expected = [
        json!({"channel": "user", "data": {"fills": [fill("B", "10.0", "1.0", 1)]}}),
        json!({"channel": "user", "data": {"funding": payment()}}),
        json!({"channel": "orderUpdates", "data": [{"order": basic, "status": "marginCanceled", "statusTimestamp": TIME_MS}]}),
        json!({"channel": "user", "data": {"nonUserCancel": [{"coin": COIN, "oid": 5}]}}),
    ];
    assert_eq!(stage.rest().await, expected);
}

#[tokio::test]
async fn twap_states_add_up_slices_until_the_twap_ends() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    assert_eq!(stage.client.subscribe(json!({"type": "twapStates", "user": ALICE})).await["dex"], "");
    assert_eq!(stage.client.data("twapStates").await, json!({"dex": "", "user": ALICE, "states": []}));
    for (event, states) in [
        (twap(3, json!("activated")), json!([[3, twap_state("0.0", "0.0")]])),
        (
            filled(ALICE, &with(fill("B", "10.5", "0.5", 1), json!({"twapId": 3}))),
            json!([[3, twap_state("0.5", "5.25")]]),
        ),
        (twap(3, json!("terminated")), json!([])),
    ] {
        stage.play(vec![event]).await;
        assert_eq!(stage.client.data("twapStates").await["states"], states);
    }
}

#[tokio::test]
async fn history_from_before_the_start_comes_from_the_upstream() {
    let old = with(fill("B", "5.0", "1.0", 1), json!({"time": 1}));
    let seen = fill("B", "10.0", "1.0", 2);
    let yet_to_come = with(fill("B", "6.0", "1.0", 3), json!({"time": u64::MAX}));
    let fills = json!([yet_to_come, seen, old]);
    let answer = async move |Json(request): Json<Value>| {
        Json(match request["type"].as_str().unwrap() {
            "userFills" => fills,
            "twapHistory" => json!([
                {"time": 2, "state": twap_state("4.0", "9.0"), "status": {"status": "finished"}, "twapId": 1},
                {"time": 1, "state": twap_state("0.0", "0.0"), "status": {"status": "activated"}, "twapId": 1},
                {"time": 1, "state": twap_state("0.0", "0.0"), "status": {"status": "activated"}, "twapId": 2},
            ]),
            _ => {
                json!([{"t": request["req"]["startTime"], "o": "1.0", "c": "2.0", "h": "3.0", "l": "0.5", "v": "7.0", "n": 9}])
            }
        })
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let upstream = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().route("/info", post(answer))).into_future());

    let mut stage = Stage::new(Layout::ByBlock, &["--upstream", &upstream]).await;
    stage.play(vec![filled(ALICE, &seen)]).await;
    stage.client.subscribe(json!({"type": "userFills", "user": ALICE})).await;
    assert_eq!(stage.client.data("userFills").await["fills"], json!([old, seen]));
    stage.client.subscribe(json!({"type": "twapStates", "user": ALICE})).await;
    assert_eq!(stage.client.data("twapStates").await["states"], json!([[2, twap_state("0.0", "0.0")]]));
    stage.client.subscribe(json!({"type": "candle", "coin": COIN, "interval": "1M"})).await;
    let candle = stage.client.data("candle").await;
    assert_eq!((&candle["o"], &candle["v"], &candle["n"]), (&json!("1.0"), &json!("7.0"), &json!(9)));
}

#[tokio::test]
async fn a_stream_that_the_node_does_not_write_is_named() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    std::fs::remove_dir_all(stage.node.data_dir().join("misc_events_by_block")).unwrap();
    stage.play_except(vec![], Some(hypergate_simulator::Stream::MiscEvents)).await;
    // A last line from the deleted file counts as written, until the next look at the folders.
    let refusal = eventually("a refusal", async || {
        let mut client = stage.gateway.client().await;
        client.send(json!({"method": "subscribe", "subscription": {"type": "userFundings", "user": ALICE}})).await;
        Some(client.next().await).filter(|answer| answer["channel"] == "error")
    });
    assert!(refusal.await["data"].as_str().unwrap().contains("--write-misc-events"));
}

#[tokio::test]
async fn user_events_tell_of_twaps_and_of_a_liquidation() {
    let next = async |stage: &mut Stage, key: &str| {
        stage.client.next_where(|message| message["data"].get(key).is_some()).await["data"][key].take()
    };
    for layout in Layout::ALL {
        for since in [json!({}), json!({"fromHeight": null})] {
            let mut stage = Stage::new(layout, &[]).await;
            stage.client.subscribe(with(json!({"type": "userEvents", "user": ALICE}), since)).await;

            let slice = with(fill("B", "10.0", "1.0", 1), json!({"twapId": 3}));
            stage.play(vec![filled(ALICE, &slice)]).await;
            assert_eq!(next(&mut stage, "twapSliceFills").await, json!([{"fill": slice, "twapId": 3}]));
            stage.play(vec![twap(3, json!("finished"))]).await;
            assert_eq!(next(&mut stage, "twapHistory").await[0]["state"], twap_state("0.0", "0.0"));

            let forced = json!({"liquidation": {"liquidatedUser": ALICE, "markPx": "10.0", "method": "backstop"}});
            let side = |user, side| filled(user, &with(fill(side, "10.0", "2.0", 5), forced.clone()));
            let delta = json!({"type": "liquidation", "accountValue": "0.1", "leverageType": "Cross"});
            let ledger = misc(json!({"LedgerUpdate": {"users": [ALICE], "delta": delta}}));
            stage.play(vec![side(ALICE, "A"), side(BOB, "B"), ledger]).await;
            let expected = json!({
                "lid": 5, "liquidator": BOB, "liquidated_user": ALICE, "liquidated_ntl_pos": "20.0",
                "liquidated_account_value": "0.1",
            });
            assert_eq!(next(&mut stage, "liquidation").await, expected);
            assert_eq!(stage.rest().await, [] as [Value; 0]);
        }
    }
}

#[tokio::test]
async fn a_slice_in_the_block_that_activates_its_twap_counts() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        let slice = filled(ALICE, &with(fill("B", "10.0", "1.0", 1), json!({"twapId": 3})));
        stage.play(vec![slice, twap(3, json!("activated"))]).await;
        stage.client.subscribe(json!({"type": "twapStates", "user": ALICE})).await;
        stage.client.next_where(|message| message["data"]["states"] == json!([[3, twap_state("1.0", "10.0")]])).await;
    }
}
