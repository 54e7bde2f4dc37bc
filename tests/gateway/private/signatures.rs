use hypergate_simulator::DEMO_USER;
use serde_json::json;

use super::wallet::{AGENT, EXPIRED_AGENT, OWNER, STRANGER, now_ms};
use super::{ask, connect, post, start, stream};
use crate::harness::{Gateway, KEY};

#[tokio::test]
async fn only_the_owner_and_a_current_agent_get_in() {
    let (_node, gateway) = start(&[]).await;
    let mut changed = OWNER.subscribe(stream("userFills"));
    changed["subscription"] = stream("orderUpdates");
    let unsigned = json!({"method": "subscribe", "subscription": stream("orderUpdates"), "nonce": now_ms()});
    let by_others =
        [STRANGER, EXPIRED_AGENT, OWNER.on_testnet()].map(|wallet| wallet.subscribe(stream("orderUpdates")));

    let mut client = connect(&gateway).await;
    for request in by_others.iter().chain([&changed, &unsigned]) {
        assert_eq!(ask(&mut client, request).await.unwrap_err(), "Invalid signature", "{request}");
    }
    for wallet in [OWNER, AGENT] {
        let request = wallet.subscribe(stream("orderUpdates"));
        assert_eq!(ask(&mut connect(&gateway).await, &request).await, Ok(stream("orderUpdates")));
    }
}

#[tokio::test]
async fn testnet_takes_its_own_signatures_only() {
    let (_node, gateway) = start(&["--testnet"]).await;
    let mut client = connect(&gateway).await;
    assert_eq!(ask(&mut client, &OWNER.subscribe(stream("userFills"))).await.unwrap_err(), "Invalid signature");
    ask(&mut client, &OWNER.on_testnet().subscribe(stream("userFills"))).await.unwrap();
}

#[tokio::test]
async fn a_nonce_is_near_the_clock_and_good_once_even_across_a_restart() {
    let (node, gateway) = start(&[]).await;
    let mut client = connect(&gateway).await;
    let at = |nonce| OWNER.subscribe_at(stream("orderUpdates"), nonce);
    let mut as_text = at(now_ms());
    as_text["nonce"] = now_ms().to_string().into();
    let wrong = [
        (at(now_ms() - 3_600_000), "too old"),
        (at(now_ms() + 3_600_000), "too far in the future"),
        (as_text, "expected the Unix time in milliseconds"),
    ];
    for (request, reason) in wrong {
        assert_eq!(ask(&mut client, &request).await, Err(format!("Invalid nonce: {reason}")));
    }

    let ahead = at(now_ms() + 500);
    let mut rival = connect(&gateway).await;
    let (first, second) = tokio::join!(ask(&mut client, &ahead), ask(&mut rival, &ahead));
    assert!(first.is_ok() != second.is_ok());
    assert_eq!(first.and(second).unwrap_err(), "Invalid nonce: already used");

    drop(gateway);
    let gateway = Gateway::start(&node, &["--private"]).await;
    let mut client = connect(&gateway).await;
    assert_eq!(ask(&mut client, &ahead).await.unwrap_err(), "Invalid nonce: older than the server's start");
    ask(&mut client, &at(now_ms())).await.unwrap();
}

#[tokio::test]
async fn a_read_query_is_answered_to_a_signature() {
    let (_node, gateway) = start(&["--signed-accounts-only"]).await;
    let mut client = connect(&gateway).await;
    let mut answer = async |envelope| {
        client.send(post(7, "action", envelope)).await;
        client.data("post").await["response"].take()
    };
    let own = OWNER.envelope(json!({"type": "extraAgents"}));
    for envelope in [own.clone(), AGENT.envelope(stream("extraAgents"))] {
        let response = answer(envelope).await;
        assert_eq!((&response["type"], &response["payload"][0]["name"]), (&json!("action"), &json!("demo")));
    }
    let refused = [
        (own, "Invalid nonce: already used"),
        (STRANGER.envelope(stream("openOrders")), "Invalid signature"),
        (STRANGER.envelope(json!({"type": "openOrders", "User": DEMO_USER})), "Invalid user address"),
    ];
    for (envelope, text) in refused {
        assert_eq!(answer(envelope).await, json!({"type": "error", "payload": text}));
    }
}

#[tokio::test]
async fn an_operator_can_close_the_unsigned_ways_to_an_account() {
    let (_node, gateway) = start(&["--signed-accounts-only"]).await;
    let (mut public, info) = (gateway.client().await, format!("/info?key={KEY}"));
    let bare = json!({"type": "newKind", "accounts": [DEMO_USER[2..].to_uppercase()]});
    for subscription in [stream("orderUpdates"), bare] {
        assert!(public.refused(subscription).await.contains("only on /private/ws"));
    }
    public.send(post(1, "info", stream("openOrders"))).await;
    assert!(public.data("post").await["response"]["payload"].as_str().unwrap().starts_with("403"));
    assert_eq!(gateway.post(&info, stream("openOrders")).await.0, 403);
    assert_eq!(gateway.post(&info, stream("openOrders").to_string().replace("0x1", r"0x\u0031")).await.0, 403);

    assert_eq!(gateway.post(&info, json!({"type": "meta"})).await.0, 200);
    public.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
    ask(&mut connect(&gateway).await, &AGENT.subscribe(stream("orderUpdates"))).await.unwrap();
}
