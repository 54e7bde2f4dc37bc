//! Sharing an upstream's subscriptions.

use super::*;

fn context(coin: &str, mark: u32) -> Value {
    json!({"coin": coin, "ctx": {"markPx": mark.to_string()}})
}

#[tokio::test]
async fn clients_share_one_subscription_until_the_last_leaves() {
    let (_mock, gateway, mut peer) = connected_relay(&[]).await;
    let btc = of_coin("activeAssetCtx", "BTC");
    let mut first = first_client(&gateway, &mut peer, btc.clone()).await;
    let mut other = first_client(&gateway, &mut peer, of_coin("activeAssetCtx", "@1")).await;
    for mark in [1, 2] {
        peer.publish("activeAssetCtx", &context("BTC", mark)).await;
        assert_eq!(first.data("activeAssetCtx").await, context("BTC", mark));
    }
    peer.publish("activeSpotAssetCtx", &context("@1", 3)).await;
    assert_eq!(other.data("activeSpotAssetCtx").await, context("@1", 3));

    let mut late = late_client(&gateway, json!({"coin": "BTC", "type": "activeAssetCtx"})).await;
    assert_eq!(late.data("activeAssetCtx").await, context("BTC", 2));
    assert_says(&late.refused(btc.clone()).await, "Already subscribed");
    assert!(first.unsubscribe(btc.clone()).await.is_empty());
    peer.publish("activeAssetCtx", &context("BTC", 4)).await;
    assert_eq!(late.data("activeAssetCtx").await, context("BTC", 4));
    drop(late);
    assert_eq!(peer.acknowledge("unsubscribe").await, btc);
    first.send(json!({"method": "unsubscribe", "subscription": btc})).await;
    assert_says(first.data("error").await.as_str().unwrap(), "Already unsubscribed");
}

#[tokio::test]
async fn no_socket_ever_carries_two_users() {
    let (mut mock, gateway, _public) = connected_relay(&[]).await;
    let (mut alice, mut for_alice) = lone_client(&gateway, &mut mock, of_user("userEvents", ALICE)).await;
    let mut notices = first_client(&gateway, &mut for_alice, of_user("notification", &ALICE.replace('a', "A"))).await;
    alice.unsubscribe(of_user("userEvents", ALICE)).await;
    let (mut bob, mut for_bob) = lone_client(&gateway, &mut mock, of_user("userEvents", BOB)).await;

    for_alice.publish("user", &json!({"fills": ["Alice's, and late"]})).await;
    for_alice.publish("notification", &json!({"notification": "for Alice"})).await;
    assert_eq!(notices.data("notification").await["notification"], "for Alice");
    for_bob.publish("user", &json!({"user": ALICE, "fills": ["astray"]})).await;
    for_bob.publish("user", &json!({"fills": ["Bob's"]})).await;
    assert_eq!(bob.data("user").await, json!({"fills": ["Bob's"]}));
}

#[tokio::test]
async fn topics_whose_messages_look_alike_get_a_socket_each() {
    let (mut mock, gateway, mut exact) = connected_relay(&[]).await;
    let mut first = first_client(&gateway, &mut exact, of_coin("l2Book", "BTC")).await;
    let rounded = json!({"type": "l2Book", "coin": "BTC", "nSigFigs": 2});
    let (mut second, mut coarse) = lone_client(&gateway, &mut mock, rounded).await;
    for (peer, client, time) in [(&mut exact, &mut first, 1), (&mut coarse, &mut second, 2)] {
        peer.publish("l2Book", &json!({"coin": "BTC", "time": time})).await;
        assert_eq!(client.data("l2Book").await["time"], time);
    }
}

#[tokio::test]
async fn the_strict_dialect_gets_no_block_height() {
    let (mut mock, gateway, mut peer) = connected_relay(&["--dialect", "hyperliquid"]).await;
    let (sent, shown) = (json!({"coin": "BTC", "block_height": 1, "levels": []}), json!({"coin": "BTC", "levels": []}));
    let mut client = first_client(&gateway, &mut peer, of_coin("l2Book", "BTC")).await;
    peer.publish("l2Book", &sent).await;
    assert_eq!(client.data("l2Book").await, shown);
    assert_eq!(tokio::join!(ask(&gateway, of_coin("l2Book", "BTC")), mock.answer(200, sent)).0.1, shown.to_string());
}

#[tokio::test]
async fn a_late_joiner_gets_the_history_as_it_is_now() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let trades = |tids: std::ops::Range<u32>| tids.map(|tid| json!({"coin": "BTC", "tid": tid})).collect::<Value>();
    let mut first = first_client(&gateway, &mut peer, of_coin("trades", "BTC")).await;
    for tids in [0..30, 30..33] {
        peer.publish("trades", &trades(tids.clone())).await;
        assert_eq!(first.data("trades").await, trades(tids));
    }
    assert_eq!(late_client(&gateway, of_coin("trades", "BTC")).await.data("trades").await, trades(3..33));

    let (mut first, mut peer) = lone_client(&gateway, &mut mock, of_user("userFills", ALICE)).await;
    for message in [json!({"isSnapshot": true, "user": ALICE, "fills": [1]}), json!({"user": ALICE, "fills": [2]})] {
        peer.publish("userFills", &message).await;
        assert_eq!(first.data("userFills").await, message);
    }
    let mut late = late_client(&gateway, json!({"type": "userFills", "user": ALICE, "aggregateByTime": false})).await;
    assert_eq!(late.data("userFills").await, json!({"isSnapshot": true, "user": ALICE, "fills": [1, 2]}));
}

#[tokio::test]
async fn a_late_joiner_of_an_unknown_type_gets_its_own_first_message_and_then_shares() {
    let (mut mock, gateway, _public) = connected_relay(&[]).await;
    let novelty = json!({"type": "novelty", "depth": 3});
    let (mut first, mut older) = lone_client(&gateway, &mut mock, novelty.clone()).await;
    // Past the time in which messages count as first ones.
    tokio::time::sleep(std::time::Duration::from_millis(1_100)).await;
    older.publish("news", &json!(0)).await;
    assert_eq!(first.data("news").await, 0);

    let (mut late, mut younger) = lone_client(&gateway, &mut mock, novelty).await;
    younger.publish("news", &json!("the state")).await;
    assert_eq!(late.data("news").await, "the state");
    for change in 1..=2 {
        for (peer, client) in [(&mut older, &mut first), (&mut younger, &mut late)] {
            peer.publish("news", &json!(change)).await;
            assert_eq!(client.data("news").await, change);
        }
    }
    assert_eq!(younger.request().await, None);
    older.publish("news", &json!(3)).await;
    assert_eq!([first.data("news").await, late.data("news").await], [3, 3]);
}

#[tokio::test]
async fn a_refusal_reaches_the_client_that_asked() {
    let (_mock, gateway, mut peer) = connected_relay(&[]).await;
    let (mut client, nope) = (gateway.client().await, of_coin("bbo", "NOPE"));
    for (said, shown) in [
        (r#"Invalid subscription {"coin":"NOPE","type":"bbo"}"#, format!("Invalid subscription {nope}")),
        ("Not {today}", format!("Invalid subscription {nope} (the upstream said: Not today)")),
    ] {
        let refuse = async {
            assert_eq!(peer.request().await.unwrap()["method"], "subscribe");
            peer.publish("error", &json!(said)).await;
        };
        assert_eq!(tokio::join!(client.refused(nope.clone()), refuse).0, shown);
    }
}

#[tokio::test]
async fn the_upstreams_limits_are_kept() {
    let limits = ["--upstream-max-users", "1", "--upstream-max-connections", "2", "--upstream-max-subscriptions", "3"];
    let (mut mock, gateway, mut peer) = connected_relay(&limits).await;
    let (mut client, _for_alice) = lone_client(&gateway, &mut mock, of_user("webData3", ALICE)).await;
    assert_says(&client.refused(of_user("webData3", BOB)).await, "--upstream-max-users");
    assert_says(&client.refused(json!({"type": "novelty"})).await, "--upstream-max-connections");
    for coin in ["BTC", "ETH"] {
        tokio::join!(client.subscribe(of_coin("bbo", coin)), peer.acknowledge("subscribe"));
    }
    assert_says(&client.refused(of_coin("bbo", "SOL")).await, "--upstream-max-subscriptions");
    client.unsubscribe(of_user("webData3", ALICE)).await;
    lone_client(&gateway, &mut mock, of_user("webData3", BOB)).await;
}

#[tokio::test]
async fn requests_stop_at_the_budget_for_messages() {
    // Opening the socket takes the only one.
    let (_mock, gateway, mut peer) = connected_relay(&["--upstream-messages-per-minute", "1", TIMEOUT, "2000"]).await;
    gateway.comes_to_answer("/readyz", 200).await;
    assert_says(&gateway.client().await.refused(of_coin("bbo", "BTC")).await, "--upstream-messages-per-minute");
    drop(gateway);
    assert_eq!(peer.request().await, None);
}
