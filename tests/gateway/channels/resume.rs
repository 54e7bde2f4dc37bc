use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Client, Gateway};

async fn up_to(client: &mut Client, height: u64) -> Vec<String> {
    let mut texts = Vec::new();
    loop {
        let text = client.try_text().await.unwrap();
        let message: Value = serde_json::from_str(&text).unwrap();
        texts.push(text);
        if message["block_height"].as_u64().or(message["data"]["Updates"]["block_height"].as_u64()).unwrap() >= height {
            return texts;
        }
    }
}

#[tokio::test]
async fn a_replica_that_started_later_replays_the_same_bytes() {
    let subscriptions = [
        json!({"type": "l4Book", "coin": "BTC"}),
        json!({"type": "trades", "coin": "BTC"}),
        json!({"type": "allFills"}),
    ];
    for (layout, subscription) in Layout::ALL.into_iter().flat_map(|layout| subscriptions.clone().map(|s| (layout, s)))
    {
        let mut stage = Stage::new(layout, &[]).await;
        let from = with(subscription, json!({"fromHeight": stage.play(vec![]).await}));
        stage.client.subscribe(from.clone()).await;
        stage.node.run(60);
        stage.node.step_with_events();
        let replica = Gateway::start(&stage.node, &[]).await;
        // In `streaming`, this ends the block of the replica's snapshot.
        stage.node.step_with_events();
        let mut resumed = replica.client().await;
        resumed.subscribe(from).await;
        stage.node.run(20);
        let in_btc = |event: Value| with(event, json!({"coin": "BTC"}));
        let end = stage
            .play(vec![
                filled(ALICE, &in_btc(fill("B", "1.0", "1.0", 1))),
                status("tickRejected", &in_btc(order(1, "B", "1.0", "1.0"))),
            ])
            .await;
        let stayed = up_to(&mut stage.client, end).await;
        assert!(stayed.len() > 3);
        assert_eq!(up_to(&mut resumed, end).await, stayed);
    }
}

#[tokio::test]
async fn a_client_ahead_of_the_gateway_gets_no_block_twice() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let ahead = stage.node.height() + 2;
    for kind in ["l4Book", "l2BookDiff", "trades"] {
        stage.client.subscribe(json!({"type": kind, "coin": COIN, "fromHeight": ahead})).await;
    }
    for n in 3..6 {
        stage.play([place(order(n, "B", "8.0", "1.0")), trade("9.0", "1.0", n)].concat()).await;
    }
    let messages = stage.rest().await;
    assert_eq!(messages.len(), 3);
    assert!(messages.iter().all(|message| message.to_string().contains(&format!(r#""block_height":{}"#, ahead + 1))));
}

#[tokio::test]
async fn missed_level_changes_come_merged() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let left_at = stage.node.height();
    stage.play(place(order(3, "B", "8.0", "1.0"))).await;
    let height = stage.play([place(order(4, "B", "8.0", "2.0")), cancel(order(2, "A", "11.0", "1.0"))].concat()).await;
    stage.client.subscribe(json!({"type": "l2BookDiff", "coin": COIN, "fromHeight": left_at})).await;
    let levels = json!([[{"px": "8.0", "sz": "3.0", "n": 2}], [{"px": "11.0", "sz": "0", "n": 0}]]);
    let updates =
        json!({"time": stage.node.time_ms, "block_height": height, "book_diffs": [{"coin": COIN, "levels": levels}]});
    assert_eq!(stage.rest().await, [json!({"channel": "l2BookDiff", "data": {"Updates": updates}})]);

    stage.client.subscribe(json!({"type": "l2BookDiff", "fromHeight": left_at - 1})).await;
    assert_eq!(stage.client.data("l2BookDiff").await["Snapshot"]["coin"], COIN, "it was listed meanwhile");
    assert!(stage.client.data("l2BookDiff").await["Updates"].is_object());
}

#[tokio::test]
async fn outside_the_window_books_start_afresh_and_fills_are_refused() {
    let mut stage = Stage::new(Layout::ByBlock, &["--resume-window-secs=1", "--event-window-secs=1"]).await;
    let too_old = stage.node.height();
    stage.node.run(20);
    stage.play(vec![]).await;
    for from in [0, too_old, u64::MAX] {
        let mut client = stage.gateway.client().await;
        for kind in ["l4Book", "l2BookDiff"] {
            client.subscribe(json!({"type": kind, "coin": COIN, "fromHeight": from})).await;
            assert!(client.data(kind).await["Snapshot"].is_object());
        }
        for kind in ["trades", "allFills"] {
            let refusal = client.refused(json!({"type": kind, "coin": COIN, "fromHeight": from})).await;
            let cause = match from {
                0 => "before the oldest fills",
                u64::MAX => "too far ahead",
                _ => "outside the 1 s",
            };
            assert!(refusal.contains(cause), "{refusal}");
        }
    }
}

#[tokio::test]
async fn fills_resume_while_their_file_lags_the_books() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let height = stage.play(trade("9.0", "1.0", 1)).await;
    let block = stage.node.advance();
    for stream in [Stream::BookDiffs, Stream::OrderStatuses] {
        stage.node.files.append(stream, block.time_ms, &block.lines(stream, Layout::ByBlock)).unwrap();
    }
    stage.gateway.reach(block.height).await;
    stage.client.subscribe(json!({"type": "trades", "coin": COIN, "fromHeight": height - 1})).await;
    assert_eq!(stage.client.next().await["block_height"], height);
}

#[tokio::test]
async fn fills_do_not_resume_across_lost_blocks() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        let left_at = stage.node.height();
        (0..100).for_each(|_| drop(stage.node.advance()));
        stage.node.run(3);
        let replica = Gateway::start(&stage.node, &[]).await;
        stage.node.run(3);
        // The replica may or may not have come across the gap yet.
        let (mut client, subscription) = (replica.client().await, json!({"type": "allFills", "fromHeight": left_at}));
        client.send(json!({"method": "subscribe", "subscription": subscription})).await;
        let answer = client.next().await;
        match answer["channel"].as_str().unwrap() {
            "error" => assert!(answer["data"].as_str().unwrap().contains("there is a gap"), "{answer}"),
            _ => assert_eq!(client.try_text().await, Err(4006)),
        }
    }
}
