//! Subscriptions that are served by asking the node's `/info`.

use std::time::Duration;

use hypergate_simulator::{DEMO_USER, Layout, Stream};

use super::*;
use crate::harness::eventually;

const NEVER: [&str; 2] = ["--account-refresh-ms", "3600000"];

#[tokio::test]
async fn each_type_wraps_the_nodes_answer() {
    let mut node = Node::start(Layout::ByBlock).await;
    node.run(200);
    let gateway = Gateway::start(&node, &[]).await;
    let of_node = async |kind: &str, dex: &str| -> Value {
        let request = json!({"type": kind, "user": DEMO_USER, "dex": dex, "coin": "BTC"});
        serde_json::from_str(&ask(&gateway, request).await.1).unwrap()
    };
    let (user, mut orders) = (DEMO_USER, Vec::new());
    let states = [of_node("clearinghouseState", "").await, of_node("clearinghouseState", "xyz").await];
    for dex in ["", "xyz"] {
        orders.push(of_node("frontendOpenOrders", dex).await.as_array().unwrap().clone());
    }
    assert!(!orders[0].is_empty());
    let all_states = json!([["", states[0]], ["xyz", states[1]]]);
    for (kind, more, expected) in [
        ("clearinghouseState", json!({}), json!({"dex": "", "user": user, "clearinghouseState": states[0]})),
        (
            "clearinghouseState",
            json!({"dex": "xyz"}),
            json!({"dex": "xyz", "user": user, "clearinghouseState": states[1]}),
        ),
        ("allDexsClearinghouseState", json!({}), json!({"user": user, "clearinghouseStates": all_states})),
        ("openOrders", json!({}), json!({"dex": "", "user": user, "orders": orders[0]})),
        ("openOrders", json!({"dex": "ALL_DEXS"}), json!({"dex": "ALL_DEXS", "user": user, "orders": orders.concat()})),
        ("spotState", json!({}), json!({"user": user, "spotState": of_node("spotClearinghouseState", "").await})),
        ("activeAssetData", json!({"coin": "BTC"}), of_node("activeAssetData", "").await),
    ] {
        let mut subscription = more;
        (subscription["type"], subscription["user"]) = (kind.into(), user.into());
        assert_eq!(late_client(&gateway, subscription).await.data(kind).await, expected);
    }
    let nope = json!({"type": "activeAssetData", "user": user, "coin": "NOPE"});
    assert_eq!(gateway.client().await.refused(nope.clone()).await, format!("Invalid subscription {nope}"));
}

#[tokio::test]
async fn subscribers_share_a_query_that_a_block_sets_off() {
    let mut node = Node::start(Layout::ByBlock).await;
    let (mut info, gateway) = with_mock_info(&node, &NEVER).await;
    let (mut first, _) = tokio::join!(late_client(&gateway, of_user("openOrders", DEMO_USER)), info.answer(200, "[1]"));
    let mut second = late_client(&gateway, json!({"type": "openOrders", "user": DEMO_USER, "dex": ""})).await;
    for client in [&mut first, &mut second] {
        assert_eq!(client.data("openOrders").await["orders"], json!([1]));
    }
    assert_says(&second.refused(of_user("openOrders", DEMO_USER)).await, "Already subscribed");
    assert!(info.has_no_call());

    node.step_until(|block| {
        Node::events(block, Stream::OrderStatuses).iter().any(|status| status["user"] == DEMO_USER)
    });
    info.answer(200, "[2]").await;
    for client in [&mut first, &mut second] {
        assert_eq!(client.data("openOrders").await["orders"], json!([2]));
    }
}

/// The mock answers one query at a time, so the others stand in line.
#[tokio::test]
async fn a_touched_account_goes_ahead_of_those_that_are_only_due() {
    const QUIET: usize = 100;
    let mut node = Node::start(Layout::ByBlock).await;
    let flags = ["--account-refresh-ms=1", "--node-queries-per-second=100000"];
    let (mut info, gateway) = with_mock_info(&node, &flags).await;
    let mut client = gateway.client().await;
    let subscribe_all = async {
        for user in (0..QUIET).map(|number| format!("0x{number:040x}")).chain([DEMO_USER.into()]) {
            client.subscribe(of_user("spotState", &user)).await;
            client.data("spotState").await;
        }
    };
    info.serve(|_| (200, json!({})), subscribe_all).await;

    // Once it has been asked about, it is last in line.
    while !info.answer(200, "{}").await.contains(DEMO_USER) {}
    tokio::time::sleep(Duration::from_millis(300)).await;
    node.step_until(|block| Node::events(block, Stream::Fills).iter().any(|fill| fill[0] == DEMO_USER));
    gateway.reach(node.height()).await;
    let mut others = 0;
    while !info.answer(200, "{}").await.contains(DEMO_USER) {
        others += 1;
    }
    assert!(others < QUIET / 4, "{others} went ahead of it");
}

#[tokio::test]
async fn five_thousand_wallets_are_followed() {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Gateway::start(&node, &[NEVER[0], NEVER[1], "--node-queries-per-second=100000"]).await;
    let desk = async |first: usize| {
        let mut client = gateway.client().await;
        for user in (first..first + 500).map(|number| format!("0x{number:040x}")) {
            client.subscribe(of_user("clearinghouseState", &user)).await;
            assert_eq!(client.data("clearinghouseState").await["user"], user);
        }
        client
    };
    futures_util::future::join_all((0..5_000).step_by(500).map(desk)).await;
}

#[tokio::test]
async fn a_batch_has_each_wallets_answer_or_its_error() {
    let node = Node::start(Layout::ByBlock).await;
    let (mut info, gateway) = with_mock_info(&node, &[]).await;
    let echo = |request: &Value| if request["user"] == ALICE { (500, Value::Null) } else { (200, request.clone()) };
    let users = json!([BOB.to_uppercase().replace('X', "x"), ALICE, BOB, DEMO_USER]);
    for (batch, kind) in
        [("batchClearinghouseState", "clearinghouseState"), ("batchSpotClearinghouseState", "spotClearinghouseState")]
    {
        let (status, answer) =
            info.serve(echo, ask(&gateway, json!({"type": batch, "users": users, "dex": "xyz"}))).await;
        let of = |user| json!({"type": kind, "user": user, "dex": "xyz"});
        let message = "the node answered 500 Internal Server Error";
        let expected = json!([of(BOB), {"error": "upstream_error", "user": ALICE, "message": message}, of(DEMO_USER)]);
        assert_eq!((status, answer.parse::<Value>().unwrap()), (200, expected));

        for users in [json!([]), json!(vec![ALICE; 51]), json!(["0x12"]), Value::Null] {
            let (status, answer) = ask(&gateway, json!({"type": batch, "users": users})).await;
            assert_eq!(status, 400);
            assert_says(&answer, "1 to 50 addresses");
        }
    }
}

#[tokio::test]
async fn a_batch_ends_in_time_though_the_node_hangs() {
    let node = Node::start(Layout::ByBlock).await;
    let (_info, gateway) = with_mock_info(&node, &[TIMEOUT, "50"]).await;
    let users: Vec<_> = (0..50).map(|number| format!("0x{number:040x}")).collect();
    let (_, answer) = ask(&gateway, json!({"type": "batchClearinghouseState", "users": users})).await;
    let slots: Vec<Value> = serde_json::from_str(&answer).unwrap();
    assert!(slots.len() == 50 && slots.iter().all(|slot| slot["error"] == "upstream_error"));
    assert_eq!(slots[49]["message"], "overall batch timeout exceeded");
}

#[tokio::test]
async fn the_timer_finds_changes_and_outlasts_faults() {
    let node = Node::start(Layout::ByBlock).await;
    let (mut info, gateway) = with_mock_info(&node, &["--account-refresh-ms", "1", "--max-account-topics", "1"]).await;
    let (mut client, orders) = (gateway.client().await, of_user("openOrders", ALICE));
    assert_says(&tokio::join!(client.refused(orders.clone()), info.answer(500, "")).0, "the node answered 500");

    tokio::join!(client.subscribe(orders), info.answer(200, "[1]"));
    assert_eq!(client.data("openOrders").await["orders"], json!([1]));
    assert_says(&client.refused(of_user("openOrders", BOB)).await, "--max-account-topics");
    for (status, body) in [(200, "[1]"), (429, ""), (200, "rubbish"), (200, "5"), (200, "[2]")] {
        info.answer(status, body).await;
    }
    assert_eq!(client.data("openOrders").await["orders"], json!([2]));
}

#[tokio::test]
async fn a_lagging_node_answers_for_no_account() {
    let node = Node::start(Layout::ByBlock).await;
    let (mut info, gateway) = with_mock_info(&node, &NEVER).await;
    info.set_lag(600);
    let (mut client, state) = (gateway.client().await, of_user("clearinghouseState", ALICE));
    let (status, text) = ask(&gateway, &state).await;
    assert_eq!(status, 503);
    post(&mut client, 1, "info", &state).await;
    for text in [text, post_error(&mut client).await, client.refused(state.clone()).await] {
        assert_says(&text, "behind the clock");
    }
    assert!(info.has_no_call());
    assert_eq!(tokio::join!(ask(&gateway, json!({"type": "meta"})), info.answer(200, "{}")).0.0, 200);

    info.set_lag(0);
    let answers = async || (ask(&gateway, &state).await.0 == 200).then_some(());
    info.serve(|_| (200, json!({})), eventually("the node's answer", answers)).await;
}

#[tokio::test]
async fn the_upstream_answers_for_accounts_for_as_long_as_the_node_lags() {
    let (node, mut upstream) = (Node::start(Layout::ByBlock).await, Mock::start().await);
    let flags = ["--upstream", &upstream.url(), "--account-refresh-ms=1", "--upstream-weight-per-minute=100000"];
    let (mut info, gateway) = with_mock_info(&node, &flags).await;
    let mut client = gateway.client().await;
    let state = of_user("clearinghouseState", ALICE);
    let from = |who: &'static str| move |_: &Value| (200, json!({"from": who}));
    info.serve(from("node"), client.subscribe(state.clone())).await;
    for (lag, expected) in [(0, "node"), (600, "upstream"), (0, "node")] {
        info.set_lag(lag);
        let check = async {
            assert_eq!(client.data("clearinghouseState").await["clearinghouseState"]["from"], expected);
            assert_says(&ask(&gateway, &state).await.1, expected);
        };
        info.serve(from("node"), upstream.serve(from("upstream"), check)).await;
    }
}
