use hypergate_simulator::Layout;
use serde_json::{Value, json};

use crate::harness::script::*;

#[tokio::test]
async fn wallet_lists_get_goldrushs_forms_and_compare_as_sets() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    for kind in ["userFills", "orderUpdates", "userNonFundingLedgerUpdates"] {
        stage.client.subscribe(json!({"type": kind, "addresses": [ALICE, BOB]})).await;
        let again = stage.client.refused(json!({"type": kind, "users": [BOB, ALICE, BOB]})).await;
        assert!(again.starts_with("Already subscribed"), "{again}");
        let too_many: Vec<_> = (0..1_001).map(|n| format!("0x{n:040x}")).collect();
        for fields in [
            json!({"users": []}),
            json!({"users": ["0x1"]}),
            json!({"users": too_many}),
            json!({"users": [BOB], "user": BOB}),
        ] {
            assert!(
                stage.client.refused(with(json!({"type": kind}), fields)).await.starts_with("Invalid subscription {")
            );
        }
    }
    let (stream, rejected) = status("tickRejected", &order(5, "B", "1.0", "2.0"));
    let built = with(rejected.clone(), json!({"hash": "0x03", "builder": {"b": BUILDER, "f": 10}}));
    let deposit = misc(json!({"LedgerUpdate": {"users": [BOB], "delta": {"type": "deposit"}}}));
    stage.play([trade("10.0", "1.0", 1), vec![(stream, rejected), (stream, built), deposit]].concat()).await;

    let [fills, ledger, orders] = <[Value; 3]>::try_from(stage.rest().await).unwrap();
    let pairs = json!([[ALICE, fill("B", "10.0", "1.0", 1)], [BOB, fill("A", "10.0", "1.0", 1)]]);
    assert_eq!(fills, json!({"channel": "userFills", "fills": pairs}));
    let update = json!({"time": TIME_MS, "hash": "0x02", "delta": {"type": "deposit"}});
    assert_eq!(ledger["data"], json!({"user": BOB, "isSnapshot": false, "nonFundingLedgerUpdates": [update]}));
    let updates = &orders["updates"];
    assert_eq!(
        [keys(&updates[0]), keys(&updates[1])],
        ["time user status builder order", "time user hash status builder order"]
    );
    assert_eq!((&updates[1]["builder"], &updates[1]["order"]), (&json!(BUILDER), &order(5, "B", "1.0", "2.0")));
    assert!(keys(&updates[1]["order"]).starts_with("coin side oid limitPx sz origSz timestamp orderType tif"));
}

#[tokio::test]
async fn all_builder_and_liquidation_fills_pick_their_own() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    for subscription in [
        json!({"type": "allFills", "coin": COIN}),
        json!({"type": "builderFills", "builder": BUILDER}),
        json!({"type": "builderFills", "addresses": [BUILDER], "aggregateByTime": true}),
        json!({"type": "liquidationFills"}),
    ] {
        stage.client.subscribe(subscription).await;
    }
    for kind in ["builderFills", "builderLiquidations"] {
        let error = stage.client.refused(json!({"type": kind, "builder": "0x1"})).await;
        assert_eq!(error, format!("subscription {kind} requires a 'builder' field"));
    }
    stage.client.refused(json!({"type": "builderFills", "builder": BUILDER, "addresses": [BUILDER]})).await;
    stage.client.refused(json!({"type": "liquidationFills", "user": ALICE})).await;

    let built = with(fill("B", "10.0", "1.0", 1), json!({"builderFee": "0.1", "builder": BUILDER}));
    let forced = with(fill("A", "10.0", "1.0", 1), json!({"liquidation": {"liquidatedUser": BOB, "method": "market"}}));
    stage.play(vec![filled(ALICE, &built), filled(ALICE, &built), filled(BOB, &forced)]).await;
    let messages = stage.rest().await;
    let ours = |channel: &str| -> Vec<Vec<Value>> {
        let lists = messages.iter().filter(|m| m["channel"] == channel).map(|m| m["fills"].as_array().unwrap());
        lists.map(|pairs| pairs.iter().filter(|pair| pair[1]["coin"] == COIN).cloned().collect()).collect()
    };
    let (alice, bob) = (json!([ALICE, built]), json!([BOB, forced]));
    let merged = with(built, json!({"sz": "2.0", "closedPnl": "-3.0", "fee": "0.5", "builderFee": "0.2"}));
    assert_eq!(ours("allFills"), [[alice.clone(), alice.clone(), bob.clone()]]);
    assert_eq!(ours("builderFills"), [vec![alice.clone(), alice], vec![json!([ALICE, merged])]]);
    assert_eq!(ours("liquidationFills"), [[bob]]);
}

#[tokio::test]
async fn a_liquidation_belongs_to_the_builder_of_the_users_last_fill() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    for dex in ["main", "xyz"] {
        stage.client.subscribe(json!({"type": "builderLiquidations", "builder": BUILDER, "dex": dex})).await;
    }
    let mark = json!({"liquidation": {"liquidatedUser": ALICE, "markPx": "9.0", "method": "market"}});
    let liquidation = vec![
        filled(ALICE, &with(fill("A", "9.0", "1.0", 2), mark.clone())),
        filled(BOB, &with(fill("B", "9.0", "1.0", 2), mark)),
    ];
    let built = with(fill("B", "10.0", "1.0", 1), json!({"builder": BUILDER}));
    stage.play(vec![filled(ALICE, &built), filled(BOB, &built)]).await;
    stage.play(liquidation.clone()).await;
    let [message] = <[Value; 1]>::try_from(stage.rest().await).unwrap();
    let [pair] = &message["liquidations"].as_array().unwrap()[..] else { panic!("{message}") };
    assert_eq!(
        (&message["type"], &pair[0], &pair[1]["builder"]),
        (&json!("builderLiquidations"), &json!(ALICE), &json!(BUILDER))
    );
    assert!(keys(&pair[1]).ends_with("tid cloid builderFee deployerFee feeToken builder twapId liquidation user"));

    stage.play([trade("10.0", "1.0", 3), liquidation].concat()).await;
    assert_eq!(stage.rest().await, [] as [Value; 0]);
}
