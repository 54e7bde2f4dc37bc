//! A gateway with a node, and an upstream behind it or another gateway in front.

use hypergate_simulator::Layout;

use super::*;
use crate::harness::Mirror;
use crate::harness::script::{self, Stage, with};

async fn in_front_of(origin: &Gateway) -> Gateway {
    let relay = Gateway::launch(&["--upstream", &format!("ws://{}/ws?key={KEY}", origin.address)]).await;
    relay.comes_to_answer("/readyz", 200).await;
    relay
}

#[tokio::test]
async fn a_relay_serves_the_same_book_as_its_origin() {
    let mut node = Node::start(Layout::ByBlock).await;
    let origin = Gateway::start(&node, &[]).await;
    let relay = in_front_of(&origin).await;
    let checked = json!({"type": "l4Book", "coin": "BTC", "checksum": true});
    let mut joined = vec![(Mirror::default(), late_client(&relay, checked.clone()).await)];
    for _ in 0..6 {
        node.run(25);
        let mut client = relay.client().await;
        joined.push((Mirror::join(&mut client, "BTC").await, client));
    }
    let (height, book) = node.settle("BTC");
    for (mirror, client) in &mut joined {
        assert_eq!(mirror.reach(client, height).await, &book);
        assert_eq!(mirror.snapshots, 1);
    }
    let snapshot = async |gateway| late_client(gateway, checked.clone()).await.try_text().await;
    assert_eq!(snapshot(&relay).await, snapshot(&origin).await);
    assert_eq!(ask(&relay, of_coin("l2Book", "BTC")).await, ask(&origin, of_coin("l2Book", "BTC")).await);
}

#[tokio::test]
async fn every_client_of_a_relay_gets_the_origins_first_message() {
    let mut node = Node::start(Layout::ByBlock).await;
    let origin = Gateway::start(&node, &[]).await;
    node.run(200);
    origin.reach(node.height()).await;
    let (relay, user) = (in_front_of(&origin).await, hypergate_simulator::DEMO_USER);
    let of_btc = ["l2Book", "bbo", "trades", "l2BookDiff"].map(|kind| of_coin(kind, "BTC"));
    let histories =
        ["userFills", "userFundings", "userNonFundingLedgerUpdates", "userTwapSliceFills", "userTwapHistory"];
    let states = ["userHistoricalOrders", "twapStates", "openOrders", "clearinghouseState", "spotState"];
    let of_demo_user = histories.into_iter().chain(states).map(|kind| of_user(kind, user));
    for subscription in of_btc.into_iter().chain(of_demo_user).chain([json!({"type": "allMids", "dex": "xyz"})]) {
        let (mut clients, mut seen) = (Vec::new(), Vec::new());
        for gateway in [&origin, &relay, &relay] {
            let mut client = gateway.client().await;
            seen.push((client.subscribe(subscription.clone()).await, client.next().await));
            clients.push(client);
        }
        assert_eq!([&seen[1], &seen[2]], [&seen[0]; 2]);
    }
    let nope = of_coin("l4Book", "NOPE");
    assert_eq!(relay.client().await.refused(nope.clone()).await, format!("Invalid subscription {nope}"));
}

#[tokio::test]
async fn history_comes_from_the_upstream_if_it_has_any() {
    let (node, mut mock) = (Node::start(Layout::ByBlock).await, Mock::start().await);
    let gateway = Gateway::start(&node, &["--upstream", &mock.url()]).await;
    let fill = json!({"coin": "BTC", "px": "1.0", "sz": "1.0", "time": 5, "oid": 1, "tid": 1});
    for (status, fills) in [(200, json!([fill])), (422, json!([]))] {
        let joining = late_client(&gateway, of_user("userFills", ALICE));
        let (mut client, asked) = tokio::join!(joining, mock.answer(status, json!([fill])));
        assert_says(&asked, ALICE);
        assert_eq!(client.data("userFills").await["fills"], fills);
    }
}

#[tokio::test]
async fn a_history_that_failed_to_load_does_not_pass_for_an_empty_one() {
    for (status, body) in [(429, "null"), (500, "null"), (200, "null")] {
        let mut mock = Mock::start().await;
        let mut stage = Stage::new(Layout::ByBlock, &["--upstream", &mock.url()]).await;
        let fills = of_user("userFills", script::ALICE);
        tokio::join!(stage.client.subscribe(fills.clone()), mock.answer(status, body));
        stage.play(script::trade("10.0", "1.0", 7)).await;
        let first = stage.client.data("userFills").await;
        assert_eq!((&first["isSnapshot"], &first["fills"][0]["tid"]), (&Value::Null, &json!(7)));

        let twaps = stage.client.subscribe(of_user("twapStates", script::ALICE));
        mock.serve(|_| (status, Value::Null), twaps).await;
        assert_eq!(stage.rest().await, [Value::Null; 0]);

        let mut watcher = late_client(&stage.gateway, json!({"type": "feedStatus"})).await;
        watcher.send(json!({"method": "subscribe", "subscription": fills})).await;
        let mut messages = Vec::new();
        let read = async {
            while messages.len() < 3 {
                messages.extend(Some(watcher.next().await).filter(|message| message["channel"] != "feedStatus"));
            }
        };
        mock.serve(|_| (status, Value::Null), read).await;
        assert_eq!(messages[1]["data"], json!({"stream": "userFills", "after": null, "before": null}));
        assert_eq!(messages[2]["data"]["fills"], first["fills"]);
    }
}

#[tokio::test]
async fn a_stream_that_the_node_lacks_comes_from_the_upstream() {
    let (node, mut mock) = (Node::start(Layout::ByBlock).await, Mock::start().await);
    std::fs::remove_dir_all(node.data_dir().join("node_fills_by_block")).unwrap();
    let alone = Gateway::start(&node, &[]).await;
    assert_says(&alone.client().await.refused(of_coin("trades", "BTC")).await, "--write-fills");

    let gateway = Gateway::start(&node, &["--upstream", &mock.url()]).await;
    let (mut client, mut peer) = lone_client(&gateway, &mut mock, of_coin("trades", "BTC")).await;
    peer.publish("trades", &json!([{"coin": "BTC"}])).await;
    assert_eq!(client.data("trades").await, json!([{"coin": "BTC"}]));
    assert_says(&client.refused(of_coin("trades", "BTC")).await, "Already subscribed");
    client.unsubscribe(of_coin("trades", "BTC")).await;
    peer.acknowledge("unsubscribe").await;

    // A relayed history brings its own first message, which weighs nothing.
    lone_client(&gateway, &mut mock, of_user("userFills", ALICE)).await;
    assert!(mock.has_no_call());
}

#[tokio::test]
async fn a_relay_answers_a_resume_with_a_first_message_or_an_error() {
    let node = Node::start(Layout::ByBlock).await;
    let origin = Gateway::start(&node, &[]).await;
    let relay = in_front_of(&origin).await;
    for (key, point) in [("fromHeight", node.height() - 1), ("fromTime", node.time_ms - 1)] {
        let from = |subscription| with(subscription, json!({key: point}));
        for (subscription, cause) in [
            (of_coin("trades", "BTC"), "needs the events of a node"),
            (of_user("userFills", ALICE), "needs the events of a node"),
            (json!({"type": "orderUpdates", "addresses": [ALICE]}), "needs the events of a node"),
            (of_user("notification", ALICE), "needs the events of a node"),
            (json!({"type": "novelty"}), "needs the events of a node"),
            (of_coin("l2BookDiff2", "BTC"), "cannot be honoured"),
            (of_coin("l4BookUpdates", "BTC"), "cannot be honoured"),
        ] {
            assert_says(&relay.client().await.refused(from(subscription)).await, &format!("{key} {cause}"));
        }
        for (kind, first) in [("l4Book", "Snapshot"), ("l2BookDiff", "Snapshot"), ("l2Book", "levels")] {
            let message = late_client(&relay, from(of_coin(kind, "BTC"))).await.data(kind).await;
            assert!(message.get(first).is_some(), "{message}");
        }
        let mut newcomer = late_client(&relay, with(of_user("userFills", BOB), json!({key: null}))).await;
        assert_eq!(newcomer.data("userFills").await["isSnapshot"], true);
    }
}

#[tokio::test]
async fn a_gap_at_the_origin_reaches_the_clients_of_a_relay() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let relay = in_front_of(&stage.gateway).await;
    let mut client = relay.client().await;
    client.subscribe(json!({"type": "feedStatus"})).await;
    client.subscribe(json!({"type": "allFills", "coin": script::COIN})).await;
    stage.play(script::trade("9.0", "1.0", 1)).await;
    assert_eq!(client.news().await["channel"], "allFills");
    stage.play_except(vec![], Some(hypergate_simulator::Stream::Fills)).await;
    stage.play(vec![]).await;

    let gap = json!({"channel": "feedGap", "data": {"stream": "allFills", "after": null, "before": null}});
    assert_eq!(client.news().await, gap);
}
