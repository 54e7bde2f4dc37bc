//! `queuePosition`.

use hypergate_simulator::{Layout, MarketConfig};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Client, Gateway, Node, Places};

fn subscription(user: &str) -> Value {
    json!({"type": "queuePosition", "user": user})
}

fn bid(oid: u64, sz: &str) -> Value {
    order(oid, "B", "9.0", sz)
}

fn of_bob(events: Events) -> Events {
    events.into_iter().map(|(stream, event)| (stream, with(event, json!({"user": BOB})))).collect()
}

fn resize(order: &Value, sz: &str) -> Events {
    vec![diff(order, json!({"update": {"origSz": order["sz"], "newSz": sz}}))]
}

/// Each order's oid, size, and the count and size ahead of it, and then the removed oids.
async fn gist(client: &mut Client) -> Value {
    let data = client.data("queuePosition").await;
    let gist = |it: &Value| json!([it["oid"], it["sz"], it["ordersAhead"], it["szAhead"]]);
    json!([Value::from_iter(data["orders"].as_array().unwrap().iter().map(gist)), data["removed"]])
}

#[tokio::test]
async fn it_tells_each_change_of_place_and_nothing_else() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        let height = stage.play([place(bid(3, "2.5")), of_bob(place(bid(4, "3.0")))].concat()).await;
        stage.client.subscribe(with(subscription(BOB), json!({"fromHeight": height - 1}))).await;
        let mut snapshot = stage.client.data("queuePosition").await;
        assert_eq!(keys(&snapshot), "user time block_height isSnapshot removed orders");
        assert!(snapshot["block_height"].as_u64() >= Some(height));
        let first = r#"[{"coin":"OURS","oid":4,"side":"B","px":"9.0","sz":"3.0","ordersAhead":2,"szAhead":"3.5"}]"#;
        assert_eq!(snapshot["orders"].take().to_string(), first);

        let jump = vec![diff(&bid(6, "0.25"), json!({"new": {"sz": "0.25", "insertBefore": 4}}))];
        let unseen = [place(bid(5, "7.0")), of_bob([place(bid(9, "1.0")), cancel(bid(9, "1.0"))].concat())];
        stage.play(unseen.concat()).await;
        for (events, expected) in [
            (jump, json!([[[4, "3.0", 3, "3.75"]], []])),
            (resize(&bid(3, "2.5"), "0.0"), json!([[[4, "3.0", 2, "1.25"]], []])),
            (of_bob(place(bid(7, "1.0"))), json!([[[7, "1.0", 4, "11.25"]], []])),
            (of_bob(resize(&bid(4, "3.0"), "1.0")), json!([[[4, "1.0", 2, "1.25"], [7, "1.0", 4, "9.25"]], []])),
            (of_bob(resize(&bid(4, "1.0"), "0.0")), json!([[[7, "1.0", 3, "8.25"]], [4]])),
            (of_bob([cancel(bid(4, "0.0")), cancel(bid(7, "1.0"))].concat()), json!([[], [7]])),
        ] {
            stage.play(events).await;
            assert_eq!(gist(&mut stage.client).await, expected, "{layout:?}");
        }
        assert_eq!(stage.rest().await, [Value::Null; 0]);
    }
}

#[tokio::test]
async fn a_stale_book_ends_in_a_new_snapshot() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.subscribe(subscription(ALICE)).await;
    assert_eq!(gist(&mut stage.client).await, json!([[[1, "1.0", 0, "0.0"], [2, "1.0", 0, "0.0"]], []]));

    // The simulated node's snapshot has no such coin, so its book comes back empty.
    stage.play(cancel(bid(77, "1.0"))).await;
    let snapshot = stage.client.data("queuePosition").await;
    assert_eq!((&snapshot["isSnapshot"], &snapshot["orders"]), (&json!(true), &json!([])));
    stage.play(place(bid(8, "1.0"))).await;
    assert_eq!(gist(&mut stage.client).await, json!([[[8, "1.0", 0, "0.0"]], []]));
}

/// The books are larger than one step of the search, and blocks come while it is under way.
#[tokio::test]
async fn makers_who_join_a_busy_market_agree_with_the_model() {
    let market = MarketConfig { coins: 12, orders: 50_000, diffs_per_block: 200, ..MarketConfig::default() };
    let mut node = Node::with_market(Layout::ByBlock, &market).await;
    let gateway = Gateway::start(&node, &[]).await;
    let mut makers = Vec::new();
    for order in &node.queue("BTC")[0][..8] {
        let mut client = gateway.client().await;
        client.send(json!({"method": "subscribe", "subscription": subscription(&order.user)})).await;
        makers.push((order.user.clone(), client));
        node.run(2);
    }
    node.run(20);
    gateway.reach(node.height()).await;

    let coins: Vec<String> = node.simulated.market().coins().map(String::from).collect();
    let books: Vec<_> = coins.iter().map(|coin| (coin, node.queue(coin))).collect();
    for (user, mut client) in makers {
        client.data("subscriptionResponse").await;
        let (mut places, mut expected) = (Places::default(), Places::default());
        client.unsubscribe(subscription(&user)).await.iter().for_each(|message| places.take(&message["data"]));
        books.iter().for_each(|(coin, book)| expected.add_book(&user, coin, book));
        assert!(expected.0.len() > 5);
        assert_eq!(places, expected);
    }
}

#[tokio::test]
async fn a_filter_that_it_does_not_take_is_refused() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let refusal = stage.client.refused(with(subscription(ALICE), json!({"coin": COIN}))).await;
    assert!(refusal.contains("coin is no filter of queuePosition"), "{refusal}");
    assert!(stage.client.refused(subscription("0x12")).await.starts_with("Invalid subscription"));
}
