use hypergate_simulator::{Layout, MarketConfig};
use serde_json::json;

use super::l2_book::model_levels;
use super::{MIB, PING, PONG, busy_node, subscribe};
use crate::harness::{Gateway, Mirror, Node};

#[tokio::test]
async fn a_stream_is_closed_rather_than_thinned_and_holds_up_no_one() {
    let mut node = busy_node().await;
    let gateway = Gateway::start(&node, &["--max-queue-mb", "1"]).await;
    let (mut slow, mut fast) = (gateway.client().await, gateway.client().await);
    Mirror::join(&mut slow, "BTC").await;
    Mirror::join(&mut fast, "BTC").await;

    // Well past the bound and the kernel's buffers together.
    let mut sent: Vec<String> = Vec::new();
    while sent.iter().map(String::len).sum::<usize>() < 12 * MIB {
        node.step_with_events();
        sent.push(fast.try_text().await.unwrap());
    }
    for expected in sent {
        match slow.try_text().await {
            Ok(text) => assert!(text == expected, "a message was left out"),
            Err(code) => return assert_eq!(code, 4001),
        }
    }
    panic!("the slow reader was never closed");
}

#[tokio::test]
async fn behind_a_snapshot_larger_than_the_outbox_only_the_newest_l2_book_waits() {
    let market = MarketConfig { coins: 1, orders: 30_000, ..MarketConfig::default() };
    let mut node = Node::with_market(Layout::ByBlock, &market).await;
    let gateway = Gateway::start(&node, &["--max-queue-mb", "1"]).await;
    let mut client = gateway.client().await;
    let l2_book = client.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
    client.data("l2Book").await;
    client.subscribe(json!({"type": "l4Book", "coin": "BTC"})).await;
    node.run(15);
    let (height, book) = node.settle("BTC");
    gateway.reach(height).await;

    let mut mirror = Mirror::default();
    let mut waiting = client.unsubscribe(l2_book.clone()).await;
    waiting.extract_if(.., |message| message["channel"] == "l4Book").for_each(|message| mirror.take(&message["data"]));
    assert!(mirror.queue == book && mirror.snapshots == 1);
    assert_eq!(waiting.len(), 1);
    assert_eq!(waiting[0]["data"]["levels"], model_levels(&node, "BTC", &l2_book));
}

#[tokio::test]
async fn a_pong_overtakes_the_backlog() {
    let mut node = busy_node().await;
    let gateway = Gateway::start(&node, &[]).await;
    let mut client = gateway.client().await;
    Mirror::join(&mut client, "BTC").await;
    (0..30).for_each(|_| drop(node.step_with_events()));
    gateway.reach(node.height()).await;

    client.send(PING).await;
    while client.try_text().await.unwrap() != PONG {}
    client.data("l4Book").await;
}

#[tokio::test]
async fn a_flood_of_subscriptions_is_served_in_order_and_stalls_no_one() {
    let (mut node, gateway) = super::start(&["--max-queue-mb", "1"]).await;
    let (mut flooder, mut bystander) = (gateway.client().await, gateway.client().await);
    let mut mirror = Mirror::join(&mut bystander, "BTC").await;
    let subscriptions = [json!({"type": "l4Book", "coin": "BTC"}), json!({"type": "l2Book"})];
    let rounds = || subscriptions.iter().cycle().take(400);
    for subscription in rounds() {
        flooder.send(subscribe(subscription)).await;
        flooder.send(json!({"method": "unsubscribe", "subscription": subscription})).await;
    }

    node.run(20);
    let (height, book) = node.settle("BTC");
    assert_eq!(mirror.reach(&mut bystander, height).await, &book);

    // It was held back, not closed, though it asked for many times its bound.
    for subscription in rounds() {
        assert_eq!(flooder.data("subscriptionResponse").await["method"], "subscribe");
        let channel = format!(r#"{{"channel":{}"#, subscription["type"]);
        let mut text = flooder.try_text().await.unwrap();
        while text.starts_with(&channel) {
            text = flooder.try_text().await.unwrap();
        }
        assert!(text.contains(r#""method":"unsubscribe""#), "{text}");
    }
}
