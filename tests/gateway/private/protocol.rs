use hypergate_simulator::{DEMO_BUILDER, DEMO_USER, Stream};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use super::wallet::OWNER;
use super::{ask, connect, post, start, stream, unsubscribe, url};
use crate::harness::{Client, Gateway, KEY, Node};

#[tokio::test]
async fn it_needs_the_flag_and_a_key_in_any_form() {
    let (node, gateway) = start(&[]).await;
    let to = |path: &str| format!("ws://{}{}", gateway.address, path.replace('K', KEY)).into_client_request().unwrap();
    let mut by_header = to("/private/ws");
    by_header.headers_mut().insert("authorization", format!("Bearer {KEY}").parse().unwrap());
    let paths =
        "/private/ws?key=K /private/ws?key=K/ws /private?key=K/ws /?key=K/private/ws /K/private/ws /private/K/ws";
    for request in paths.split(' ').map(to).chain([by_header]) {
        let mut client = Client::connect(request).await.unwrap();
        let unsigned = json!({"method": "subscribe", "subscription": stream("orderUpdates")});
        assert_eq!(ask(&mut client, &unsigned).await.unwrap_err(), "Invalid signature");
    }
    assert_eq!(gateway.post(&format!("/{KEY}/private/info"), json!({"type": "meta"})).await.0, 200);
    for path in ["/private/ws", "/private/ws?key=wrong", "/wrong/private/ws"] {
        assert_eq!(Client::connect(to(path)).await.err(), Some(401));
    }
    assert_eq!(Client::connect(url(&Gateway::start(&node, &[]).await)).await.err(), Some(404));
}

#[tokio::test]
async fn every_type_streams_until_it_is_unsubscribed() {
    let (mut node, gateway) = start(&[]).await;
    let kinds = "orderUpdates openOrders userFills spotState allDexsClearinghouseState activeAssetData \
        userHistoricalOrders userFundings userNonFundingLedgerUpdates";
    let mut clients = Vec::new();
    for kind in kinds.split(' ') {
        let (mut client, subscription) =
            (connect(&gateway).await, json!({"type": kind, "user": DEMO_USER, "coin": "BTC"}));
        let served = ask(&mut client, &OWNER.subscribe(subscription.clone())).await.unwrap();
        assert_eq!(served.get("coin").is_some(), kind == "activeAssetData");
        clients.push((kind, subscription, client));
    }
    node.run(60);
    for (kind, subscription, mut client) in clients {
        let data = client.data(kind).await;
        assert!(kind != "openOrders" || data["dex"] == "ALL_DEXS", "{data}");
        let again = ask(&mut client, &OWNER.subscribe(subscription.clone())).await.unwrap_err();
        assert!(again.starts_with("Already subscribed: "), "{again}");
        let request = unsubscribe(subscription);
        ask(&mut client, &request).await.unwrap();
        assert_eq!(ask(&mut client, &request).await.unwrap_err(), "No matching subscription found");
    }
}

#[tokio::test]
async fn no_field_adds_an_account_that_did_not_sign() {
    let (_node, gateway) = start(&[]).await;
    let sent = json!({"type": "userFills", "user": DEMO_USER, "addresses": [DEMO_BUILDER], "users": [DEMO_BUILDER]});
    let served = ask(&mut connect(&gateway).await, &OWNER.subscribe(sent)).await;
    assert_eq!(served, Ok(json!({"type": "userFills", "user": DEMO_USER, "aggregateByTime": false})));
}

#[tokio::test]
async fn errors_have_the_contracts_texts() {
    let (_node, gateway) = start(&[]).await;
    let mut client = connect(&gateway).await;
    let needs_coin = "activeAssetData subscription requires non-empty coin";
    let cases = [
        (json!({"type": "l2Book", "coin": "BTC"}), "Unknown subscription type: l2Book"),
        (json!({"type": "userFills"}), "Invalid user address"),
        (json!({"type": "userFills", "user": "0x12"}), "Invalid user address"),
        (stream("activeAssetData"), needs_coin),
        (json!({"type": "activeAssetData", "user": DEMO_USER, "coin": ""}), needs_coin),
        (
            json!({"type": "openOrders", "user": DEMO_USER, "dex": "xyz"}),
            "openOrders covers all dexes: omit dex, or set it to ALL_DEXS",
        ),
    ];
    for (subscription, message) in cases {
        client.send(OWNER.subscribe(subscription)).await;
        assert_eq!(client.data("error").await, json!({"message": message}));
    }
}

#[tokio::test]
async fn a_malformed_frame_is_answered_only_if_it_has_an_id() {
    let (_node, gateway) = start(&[]).await;
    let mut client = connect(&gateway).await;
    for silent in ["", "{", "[5]", r#"{"method":"subscribe"}"#, r#"{"method":"post"}"#, &"[".repeat(100_000)] {
        client.send(silent).await;
    }
    for request in [json!({"method": "post", "id": 9}), json!({"id": 9}), post(9, "info", stream("openOrders"))] {
        client.send(request).await;
        let answer = client.data("post").await;
        assert_eq!((&answer["id"], &answer["response"]["type"]), (&json!(9), &json!("error")));
    }
    let ping = |bytes: usize| format!(r#"{{"method":"ping"}}{}"#, " ".repeat(bytes - 17));
    client.send(ping(1 << 20)).await;
    assert_eq!(client.data("pong").await, Value::Null);
    client.send(ping((1 << 20) + 1)).await;
    assert_eq!(client.close_code().await, 1009);
}

#[tokio::test]
async fn it_resumes_and_has_the_feeds_status() {
    let (mut node, gateway) = start(&[]).await;
    let left_at = node.height();
    let is_own = |fill: &Value| fill[0] == DEMO_USER;
    let missed = node.step_until(|block| Node::events(block, Stream::Fills).iter().any(is_own));
    gateway.reach(missed.height).await;

    let mut client = connect(&gateway).await;
    client.subscribe(json!({"type": "feedStatus"})).await;
    let resume = json!({"type": "userFills", "user": DEMO_USER, "fromHeight": left_at});
    ask(&mut client, &OWNER.subscribe(resume)).await.unwrap();
    let first = client.news().await;
    assert_eq!((&first["block_height"], &first["data"]["isSnapshot"]), (&json!(missed.height), &Value::Null));
    ask(&mut client, &unsubscribe(stream("userFills"))).await.unwrap();
}
