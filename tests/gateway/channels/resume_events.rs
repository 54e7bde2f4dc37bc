//! `fromHeight` and `fromTime` on the channels of events.

use futures_util::future::join_all;
use hypergate_simulator::Layout;
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Client, Gateway};

fn subscriptions() -> Vec<Value> {
    let of_user = "userFills orderUpdates userEvents userFundings userNonFundingLedgerUpdates userHistoricalOrders \
        userTwapHistory userTwapSliceFills";
    let of_wallets = "userFills orderUpdates userNonFundingLedgerUpdates";
    let mut all = vec![
        json!({"type": "trades", "coin": COIN}),
        json!({"type": "allFills", "coin": COIN}),
        json!({"type": "liquidationFills"}),
        json!({"type": "builderFills", "builder": BUILDER}),
        json!({"type": "builderLiquidations", "builder": BUILDER}),
        json!({"type": "userFills", "user": ALICE, "aggregateByTime": true}),
    ];
    all.extend(of_user.split(' ').map(|kind| json!({"type": kind, "user": ALICE})));
    all.extend(of_wallets.split(' ').map(|kind| json!({"type": kind, "addresses": [ALICE, BOB]})));
    all
}

/// Reads until a status covers the block, and gives the other messages.
async fn through(client: &mut Client, height: u64) -> Vec<Value> {
    client.send(json!({"method": "subscribe", "subscription": {"type": "feedStatus"}})).await;
    let mut messages = Vec::new();
    loop {
        let message = client.next().await;
        match message["channel"].as_str().unwrap_or_default() {
            "feedStatus" if message["data"]["block_height"].as_u64().unwrap() >= height => return messages,
            "feedStatus" | "subscriptionResponse" => {}
            _ => messages.push(message),
        }
    }
}

fn height_of(message: &Value) -> u64 {
    let height = message["block_height"].as_u64().or(message["data"]["block_height"].as_u64());
    height.unwrap_or_else(|| panic!("no height in {message}"))
}

#[tokio::test]
async fn every_channel_resumes_on_another_replica_with_what_a_client_that_stayed_got() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        let mut stayers = Vec::new();
        for subscription in subscriptions() {
            let mut client = stage.gateway.client().await;
            client.subscribe(with(subscription, json!({"fromHeight": null}))).await;
            stayers.push(client);
        }

        stage.play(everything(1)).await;
        let left_at_time = stage.node.time_ms + 70;
        let left_at = stage.play(everything(2)).await;
        for n in 3..6 {
            stage.play(everything(n)).await;
            stage.node.run(20);
        }
        stage.node.step_with_events();
        let replica = Gateway::start(&stage.node, &[]).await;
        let end = stage.play(everything(6)).await;
        stage.node.run(3);
        stage.node.step_with_events();

        let check = async |(subscription, mut stayer): (Value, Client)| {
            let is_missed = |message: &Value| (left_at + 1..=end).contains(&height_of(message));
            let mut missed = through(&mut stayer, end).await;
            missed.retain(is_missed);
            assert!(missed.len() >= 4, "{subscription} had too little to prove anything");

            for since in [json!({"fromHeight": left_at}), json!({"fromTime": left_at_time})] {
                let mut client = replica.client().await;
                client.subscribe(with(subscription.clone(), since.clone())).await;
                let mut resumed = through(&mut client, end).await;
                resumed.retain(|message| height_of(message) <= end);
                assert_eq!(resumed, missed, "{subscription} with {since} in {layout:?}");
            }
        };
        join_all(subscriptions().into_iter().zip(stayers).map(check)).await;
    }
}

#[tokio::test]
async fn only_a_null_brings_the_first_message_and_its_height() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let height = stage.play(trade("9.0", "1.0", 1)).await;
    for key in ["fromHeight", "fromTime"] {
        let mut client = stage.gateway.client().await;
        client.subscribe(json!({"type": "userFills", "user": ALICE, key: null})).await;
        let first = client.next().await;
        assert_eq!(keys(&first), "channel data block_height");
        assert_eq!((&first["data"]["isSnapshot"], height_of(&first)), (&json!(true), height));
    }
    stage.client.subscribe(json!({"type": "userFills", "user": ALICE, "fromHeight": height})).await;
    assert_eq!(stage.rest().await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_resume_is_never_acknowledged_and_ignored() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let height = stage.node.height();
    for (subscription, cause) in [
        (json!({"type": "l2BookDiff2", "coin": COIN, "fromHeight": height}), "belongs to one gateway"),
        (json!({"type": "l4BookUpdates", "coin": COIN, "fromTime": 1}), "belongs to one gateway"),
        (json!({"type": "trades", "coin": COIN, "fromHeight": height, "fromTime": 1}), "not both"),
        (json!({"type": "orderUpdates", "user": ALICE, "fromTime": 1}), "outside the 86400 s"),
        (json!({"type": "orderUpdates", "user": ALICE, "fromHeight": "7"}), "Invalid subscription"),
    ] {
        let refusal = stage.client.refused(subscription).await;
        assert!(refusal.contains(cause), "{refusal}");
    }
    stage.client.subscribe(json!({"type": "bbo", "coin": COIN, "fromHeight": 1})).await;
    assert_eq!(stage.client.data("bbo").await["bbo"][0]["px"], "9.0");
}

#[tokio::test]
async fn a_replay_larger_than_the_queue_waits_for_its_reader() {
    let mut stage = Stage::new(Layout::ByBlock, &["--max-queue-mb=1"]).await;
    let left_at = stage.node.height();
    let (blocks, trades) = (100, 300);
    for block in 0..blocks {
        stage.play((0..trades).flat_map(|n| trade("9.0", "1.0", block * trades + n)).collect()).await;
    }

    let subscription = json!({"type": "allFills", "coin": COIN, "fromHeight": left_at});
    let mut leaver = stage.gateway.client().await;
    leaver.subscribe(subscription.clone()).await;
    stage.client.subscribe(subscription.clone()).await;
    leaver.unsubscribe(subscription).await;
    let end = stage.play(trade("9.0", "1.0", blocks * trades)).await;

    let messages = through(&mut stage.client, end).await;
    let fills = messages.iter().flat_map(|message| message["fills"].as_array().unwrap());
    let tids = fills.map(|pair| pair[1]["tid"].as_u64().unwrap());
    assert!(tids.eq((0..=blocks * trades).flat_map(|tid| [tid; 2])));
    assert_eq!(through(&mut leaver, end).await, [] as [Value; 0]);
}

#[tokio::test]
async fn the_status_gives_a_quiet_client_a_height_to_resume_from() {
    let mut stage = Stage::new(Layout::ByBlock, &["--event-window-secs=1"]).await;
    let last_trade = stage.play(trade("9.0", "1.0", 1)).await;
    stage.client.subscribe(json!({"type": "allFills", "coin": COIN, "fromHeight": null})).await;
    stage.node.run(40);
    let quiet_until = stage.play(vec![]).await;
    assert_eq!(through(&mut stage.client, quiet_until).await, [] as [Value; 0]);

    let next_trade = stage.play(trade("9.0", "1.0", 2)).await;
    let mut client = stage.gateway.client().await;
    client.refused(json!({"type": "allFills", "coin": COIN, "fromHeight": last_trade})).await;
    client.subscribe(json!({"type": "allFills", "coin": COIN, "fromHeight": quiet_until})).await;
    assert_eq!(height_of(&client.next().await), next_trade);
}
