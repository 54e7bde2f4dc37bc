//! A client is told what it missed, and a fault in one stream costs nothing else.

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Client, KEY, Node, Service, run};

fn trades() -> Value {
    json!({"type": "trades", "coin": COIN, "fromHeight": null})
}

fn gap(stream: &str, after: u64, before: u64) -> Value {
    json!({"channel": "feedGap", "data": {"stream": stream, "after": after, "before": before}})
}

async fn subscribed(mut client: Client, subscriptions: &[Value]) -> Client {
    for subscription in subscriptions {
        client.subscribe(subscription.clone()).await;
    }
    client
}

async fn watcher(stage: &Stage, subscription: Value) -> Client {
    subscribed(stage.gateway.client().await, &[json!({"type": "feedStatus"}), subscription]).await
}

/// Loses two blocks of fills, and gives the heights around them. The later one has a trade.
async fn lose_fills(stage: &mut Stage) -> (u64, u64) {
    let after = stage.play(vec![]).await;
    for _ in 0..2 {
        stage.play_except(vec![], Some(Stream::Fills)).await;
    }
    (after, stage.play(trade("9.0", "1.0", 7)).await)
}

#[tokio::test]
async fn a_hole_in_the_fills_is_told_before_the_next_fill_live_and_in_a_resume() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let mut told = watcher(&stage, trades()).await;
    stage.client.subscribe(trades()).await;
    let (after, before) = lose_fills(&mut stage).await;

    assert_eq!(told.news().await, gap("fills", after, before));
    assert_eq!(told.news().await["block_height"], before);
    assert_eq!(stage.client.next().await["block_height"], before, "a client that did not ask is told nothing");

    let resume = with(trades(), json!({"fromHeight": after}));
    // Once from the last few blocks, and once from further back.
    for later_blocks in [0, 50] {
        stage.node.run(later_blocks);
        stage.play(vec![]).await;
        let mut resumed = watcher(&stage, resume.clone()).await;
        assert_eq!(resumed.news().await, gap("fills", after, before));
        assert_eq!(resumed.news().await["block_height"], before);
    }
    let refusal = stage.gateway.client().await.refused(resume).await;
    assert!(
        refusal.contains(&format!("blocks {} to {} are missing from node_fills", after + 1, before - 1)),
        "{refusal}"
    );
}

#[tokio::test]
async fn on_gap_closes_only_connections_that_lost_events() {
    let node = Node::start(Layout::ByBlock).await;
    let file = node.folder.path().join("keys.toml").to_str().unwrap().to_owned();
    let lenient = run(&["keys", "add", "lenient", "--on-gap=keep", "--keys-file", &file]).unwrap();
    let service = Service::on_node(&node, &["--key", KEY, "--keys-file", &file, "--on-gap=close"]).await;
    let mut stage = Stage::on(node, crate::harness::Gateway::at(service.http.address)).await;

    let mut closed = subscribed(service.connect(KEY).await.unwrap(), &[trades()]).await;
    let mut kept = subscribed(service.connect(lenient.trim()).await.unwrap(), &[trades()]).await;
    stage.client.subscribe(json!({"type": "orderUpdates", "user": ALICE})).await;
    let (_, before) = lose_fills(&mut stage).await;
    stage.play(place(order(3, "B", "8.0", "1.0"))).await;

    assert_eq!(closed.try_text().await, Err(4005));
    assert_eq!(kept.next().await["block_height"], before);
    assert_eq!(stage.client.data("orderUpdates").await[0]["status"], "open");
    assert_eq!(service.metric(r#"gaps_total{stream="fills"}"#).await, Some(1.0));
}

#[tokio::test]
async fn a_malformed_event_costs_only_itself() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        let mut fills = watcher(&stage, trades()).await;
        let mut orders = watcher(&stage, json!({"type": "orderUpdates", "user": ALICE})).await;
        stage.client.subscribe(json!({"type": "l4Book", "coin": COIN})).await;
        stage.client.data("l4Book").await;

        let bad_fill = filled(ALICE, &fill("B", "not a price", "1.0", 1));
        let bad_status = (Stream::OrderStatuses, json!({"user": 7}));
        let events = [vec![bad_fill, bad_status], trade("9.0", "1.0", 2), place(order(3, "B", "8.0", "1.0"))];
        let height = stage.play(events.concat()).await;

        for (client, stream, channel) in [(&mut fills, "fills", "trades"), (&mut orders, "statuses", "orderUpdates")] {
            let is_own = |message: &Value| message["channel"] == channel || message["data"]["stream"] == stream;
            assert_eq!(client.next_where(is_own).await, gap(stream, height - 1, height + 1));
            assert_eq!(client.next_where(is_own).await["data"].as_array().unwrap().len(), 1);
        }
        assert_eq!(stage.client.data("l4Book").await["Updates"]["block_height"], height);
    }
}

#[tokio::test]
async fn a_line_with_a_far_too_high_height_does_not_stop_the_fills() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        stage.client.subscribe(trades()).await;
        let line = json!({"local_time": TIME, "block_time": TIME, "block_number": 9_000_000_000_u64, "events": []});
        stage.node.files.append(Stream::Fills, stage.node.time_ms, format!("{line}\n").as_bytes()).unwrap();

        let heights = [stage.play(trade("9.0", "1.0", 1)).await, stage.play(trade("9.0", "1.0", 2)).await];
        stage.node.run(5);
        for height in heights {
            assert_eq!(stage.client.next().await["block_height"], height, "in {layout:?}");
        }
    }
}

#[tokio::test]
async fn a_stalled_stream_is_named_and_holds_back_only_its_subscribers_height() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let mut on_fills = watcher(&stage, trades()).await;
    let mut on_orders = watcher(&stage, json!({"type": "orderUpdates", "user": ALICE})).await;
    let last_fills = stage.play(vec![]).await;

    let statuses = async { (on_fills.status("degraded").await, on_orders.status("degraded").await) };
    let go_on = async {
        loop {
            stage.play_except(vec![], Some(Stream::Fills)).await;
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    };
    let (held, moving) = tokio::select! {
        statuses = statuses => statuses,
        never = go_on => never,
    };
    assert_eq!((&held["stalled"], &held["block_height"]), (&json!(["fills"]), &json!(last_fills)));
    assert!(moving["block_height"].as_u64().unwrap() > last_fills);
}

#[tokio::test]
async fn a_block_that_lacks_a_stalled_stream_is_no_point_to_resume_from() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let last_fills = stage.play(vec![]).await;
    let events = |from: Value| json!({"type": "userEvents", "user": ALICE, "fromHeight": from});
    let mut live = watcher(&stage, events(Value::Null)).await;
    let paid_at = stage.play_except(vec![funding([ALICE.to_string()])], Some(Stream::Fills)).await;

    let payment = live.news().await;
    assert_eq!((&payment["block_height"], &payment["more"]), (&json!(paid_at), &json!(true)));
    assert_eq!(live.next().await["data"]["block_height"], last_fills);
    assert_eq!(watcher(&stage, events(last_fills.into())).await.news().await, payment);
}
