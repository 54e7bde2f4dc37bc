//! A fault costs only what it touches, and `feedStatus` says what that is.

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use super::stage::{Fault, FaultyNode, Stage};
use crate::harness::script::keys;
use crate::harness::{Client, Mirror, Node};

async fn watcher(stage: &Stage, subscription: Value) -> Client {
    let mut client = stage.gateway.client().await;
    client.subscribe(json!({"type": "feedStatus"})).await;
    client.subscribe(subscription).await;
    client
}

/// Lets the node go on until the client has had the fills of a later block.
async fn fills_go_on(stage: &mut Stage, client: &mut Client) {
    let block = loop {
        let moment = stage.node.advance();
        stage.node.write(&moment.block);
        if moment.block.event_count(Stream::Fills) > 0 {
            break moment.block.clone();
        }
    };
    let message =
        client.next_where(|message| message["channel"] == "allFills" && message["block_height"] == block.height);
    assert_eq!(message.await["fills"], Value::from(Node::events(&block, Stream::Fills)));
}

#[tokio::test]
async fn the_status_comes_at_once_and_then_unasked_even_from_a_silent_node() {
    let mut stage = Stage::start(FaultyNode::start(Layout::ByBlock).await, &[]).await;
    let mut client = stage.gateway.client().await;
    client.subscribe(json!({"type": "feedStatus"})).await;
    let first = client.data("feedStatus").await;
    assert_eq!(keys(&first), "state block_height time node_time sent_time stale stalled history_from reason");

    stage.settle().await;
    let stalled = client.status("stalled").await;
    assert_eq!((&stalled["block_height"], &stalled["time"]), (&stage.node.height().into(), &stage.node.time_ms.into()));
    assert!(stalled["node_time"].as_f64().unwrap() >= stage.node.time_ms as f64);
    client.status("stalled").await;
    stage.node.run_during(client.status("live")).await;
}

#[tokio::test]
async fn a_diff_that_does_not_fit_makes_only_its_coin_stale() {
    let mut stage = Stage::start(FaultyNode::start(Layout::ByBlock).await, &["--snapshot-retry-ms=1"]).await;
    stage.settle().await;
    let mut on_btc = watcher(&stage, json!({"type": "l4Book", "coin": "BTC"})).await;
    let mut on_fills = watcher(&stage, json!({"type": "allFills", "fromHeight": null})).await;
    let mut on_eth = stage.gateway.client().await;
    let mut eth = Mirror::join(&mut on_eth, "ETH").await;

    let snapshot = stage.node.info.hold();
    stage.node.suffer(Fault::UnknownOrder).await;
    let faulty_by = stage.node.height();
    let status = on_btc.status("degraded").await;
    assert_eq!(status["stale"], json!(["BTC"]));

    fills_go_on(&mut stage, &mut on_fills).await;
    let goal = stage.node.height();
    stage.node.run_during(eth.reach(&mut on_eth, goal)).await;
    assert_eq!(&eth.queue, stage.node.model.at(eth.height).queue("ETH"));
    let held = stage.node.run_during(on_btc.status("degraded")).await;
    assert!(held["block_height"].as_u64().unwrap() < faulty_by, "{held}");

    let (code, body) = stage.gateway.get("/readyz").await;
    assert_eq!((code, body.contains(r#""stale":["BTC"]"#)), (200, true), "{body}");
    for (coin, code) in [("BTC", 503), ("ETH", 200)] {
        assert_eq!(stage.gateway.post("/test-key/info", json!({"type": "l2Book", "coin": coin})).await.0, code);
    }

    drop(snapshot);
    stage.settle().await;
    stage.node.run_during(on_btc.status("live")).await;
    let goal = stage.node.height();
    stage.node.run_during(eth.reach(&mut on_eth, goal)).await;
    assert_eq!((stage.snapshots_sent(), eth.snapshots), (2, 1));
}

#[tokio::test]
async fn events_flow_and_clients_join_while_all_books_recover() {
    let mut stage = Stage::start(FaultyNode::start(Layout::ByBlock).await, &["--snapshot-retry-ms=1"]).await;
    let mut early = watcher(&stage, json!({"type": "allFills", "fromHeight": null})).await;

    let snapshot = stage.node.info.hold();
    stage.node.suffer(Fault::LoseBlocks).await;
    assert!(early.status("recovering").await["reason"].as_str().unwrap().contains("are missing"));
    fills_go_on(&mut stage, &mut early).await;

    let mut late = watcher(&stage, json!({"type": "l4Book", "coin": "ETH"})).await;
    late.subscribe(json!({"type": "allFills", "fromHeight": null})).await;
    fills_go_on(&mut stage, &mut late).await;

    drop(snapshot);
    let first = stage.node.run_during(late.next_where(|message| message["channel"] == "l4Book")).await;
    assert!(first["data"]["Snapshot"].is_object(), "{first}");
}
