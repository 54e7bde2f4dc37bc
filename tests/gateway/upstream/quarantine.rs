//! An upstream that drops a socket on a subscription that it dislikes.

use super::*;

fn metadata(request: &Value) -> (u16, Value) {
    let universe = |name: &str| json!({"universe": [{"name": name}]});
    let answer = match (request["type"].as_str().unwrap(), request["dex"].as_str()) {
        ("meta", None) => universe("BTC"),
        ("meta", Some("xyz")) => universe("xyz:GOLD"),
        ("spotMeta", _) => universe("@1"),
        ("perpDexs", _) => json!([null, {"name": "xyz"}]),
        ("outcomeMeta", _) => json!({"outcomes": [{"outcome": 8}]}),
        _ => panic!("{request}"),
    };
    (200, answer)
}

fn no_metadata(_: &Value) -> (u16, Value) {
    (500, Value::Null)
}

#[tokio::test]
async fn hyperliquid_is_asked_only_for_what_it_lists() {
    let (mut mock, gateway, mut peer) = connected_relay(&[KIND, "hyperliquid"]).await;
    let mut client = gateway.client().await;
    let check = async {
        let unlisted = ["NOPE", "xyz:NOPE", "abc:GOLD", "@2", "#82", "#90"].map(|coin| of_coin("bbo", coin));
        let others = [json!({"type": "allMids", "dex": "abc"}), json!({"type": "l2", "c": "NOPE"})];
        for subscription in unlisted.into_iter().chain(others) {
            assert_eq!(client.refused(subscription.clone()).await, format!("Invalid subscription {subscription}"));
        }
        for coin in ["BTC", "xyz:GOLD", "@1", "#81"] {
            let (_, asked) = tokio::join!(client.subscribe(of_coin("bbo", coin)), peer.acknowledge("subscribe"));
            assert_eq!(asked["coin"], coin);
        }
    };
    mock.serve(metadata, check).await;
}

#[tokio::test]
async fn what_drops_a_socket_is_not_sent_again_and_coins_are_checked_from_then_on() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let (mut client, odd) = (gateway.client().await, of_coin("activeAssetCtx", "BTC"));
    let hang_up = async move { peer.request().await };
    assert_says(&tokio::join!(client.refused(odd.clone()), hang_up).0, "connection broke");

    let mut peer = mock.peer().await;
    let check = async {
        assert_says(&client.refused(odd).await, "dropped its socket on this subscription");
        assert_says(&client.refused(of_coin("bbo", "NOPE")).await, "Invalid subscription");
        let (_, asked) = tokio::join!(client.subscribe(of_coin("bbo", "BTC")), peer.acknowledge("subscribe"));
        assert_eq!(asked, of_coin("bbo", "BTC"));
    };
    mock.serve(metadata, check).await;
}

/// Acknowledges every subscription, but drops the socket on the coin `GONE`.
async fn dislike_gone(mock: &mut Mock) {
    loop {
        let mut peer = mock.peer().await;
        while let Some(request) = peer.request().await.filter(|request| request["subscription"]["coin"] != "GONE") {
            peer.publish("subscriptionResponse", &request).await;
        }
    }
}

#[tokio::test]
async fn of_two_that_were_unanswered_only_the_culprit_is_refused() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let (mut innocent, mut careless) = (gateway.client().await, gateway.client().await);
    for (client, coin) in [(&mut innocent, "BTC"), (&mut careless, "GONE")] {
        client.send(json!({"method": "subscribe", "subscription": of_coin("bbo", coin)})).await;
        peer.request().await;
    }
    drop(peer);
    tokio::select! {
        _ = async { tokio::join!(innocent.data("subscriptionResponse"), careless.data("error")) } => {}
        () = dislike_gone(&mut mock) => {}
    }
    assert_says(&mock.serve(no_metadata, careless.refused(of_coin("bbo", "GONE"))).await, "dropped its socket");
}

#[tokio::test]
async fn a_coin_that_ended_while_it_was_subscribed_does_not_keep_the_socket_down() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let mut ended = first_client(&gateway, &mut peer, of_coin("bbo", "GONE")).await;
    let mut innocent = first_client(&gateway, &mut peer, of_coin("bbo", "BTC")).await;
    drop(peer);
    tokio::select! {
        code = ended.close_code() => assert_eq!(code, FEED_LOST),
        () = dislike_gone(&mut mock) => {}
    }
    let mut peer = reconnected(&mut mock).await;
    peer.publish("bbo", &json!({"coin": "BTC"})).await;
    assert_eq!(innocent.data("bbo").await, json!({"coin": "BTC"}));
}
