//! Fills and order statuses reach their subscribers once and in order, through every fault that leaves them on disk.

use std::collections::BTreeSet;

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};
use tokio::time::timeout;

use super::stage::{Answer, Fault, FaultyNode, Stage, in_both_layouts};
use crate::harness::{Client, Node, PATIENCE};

fn events_after(stage: &Stage, height: u64, stream: Stream) -> impl Iterator<Item = Value> {
    (height + 1..=stage.node.height()).flat_map(move |height| Node::events(&stage.node.model.at(height).block, stream))
}

async fn read(client: &mut Client, key: &str, count: usize) -> Vec<Value> {
    let mut events = Vec::new();
    while events.len() < count {
        events.extend(client.next().await[key].as_array().unwrap().iter().cloned());
    }
    events[..count].into()
}

#[tokio::test]
async fn none_is_lost_or_repeated() {
    in_both_layouts(async |mut node| {
        node.run(60);
        node.run_full(1);
        let mut stage = Stage::start(node, &["--snapshot-retry-ms", "1"]).await;
        let first = stage.node.model.ago(usize::MAX).block.height;
        let statuses = events_after(&stage, first, Stream::OrderStatuses);
        let users: BTreeSet<String> = statuses.map(|status| status["user"].as_str().unwrap().into()).collect();
        let (mut fills, mut orders) = (stage.gateway.client().await, stage.gateway.client().await);
        fills.subscribe(json!({"type": "allFills"})).await;
        orders.subscribe(json!({"type": "orderUpdates", "addresses": users})).await;
        let start = stage.clients[0].0.height;

        for fault in [Fault::Restart, Fault::Crash, Fault::Stall, Fault::WriteInPieces].repeat(3) {
            stage.node.suffer(fault).await;
        }
        // A snapshot behind what was sent brings blocks a second time, and one ahead passes over some.
        for behind in [30, 0] {
            stage.node.info.script([Answer::Behind(behind)]);
            stage.node.suffer(Fault::UnknownOrder).await;
            stage.node.run(10);
            stage.settle().await;
        }

        let all_fills: Vec<_> = events_after(&stage, start, Stream::Fills).collect();
        let mut statuses: Vec<_> = events_after(&stage, start, Stream::OrderStatuses).collect();
        statuses.retain(|status| users.contains(status["user"].as_str().unwrap()));
        assert!(all_fills.len() > 4 && statuses.len() > 40, "too little happened to prove anything");
        stage.settle().await;
        assert_eq!(read(&mut fills, "fills", all_fills.len()).await, all_fills);
        let gist = |status: &Value| (status["order"]["oid"].clone(), status["status"].clone());
        let sent = read(&mut orders, "updates", statuses.len()).await;
        assert_eq!(sent.iter().map(gist).collect::<Vec<_>>(), statuses.iter().map(gist).collect::<Vec<_>>());
    })
    .await;
}

#[tokio::test]
async fn a_client_that_joins_before_the_stream_has_passed_a_gap_is_told_of_it() {
    let mut stage = Stage::start(FaultyNode::start(Layout::Streaming).await, &[]).await;
    let (mut early, mut late) = (stage.gateway.client().await, stage.gateway.client().await);
    early.subscribe(json!({"type": "feedStatus"})).await;
    let next_gap = async |client: &mut Client| loop {
        let message = client.next().await;
        if message["channel"] == "feedGap" && message["data"]["stream"] == "fills" {
            break message;
        }
    };
    // The block after the hole stays open.
    (0..70).for_each(|_| drop(stage.node.advance()));
    let next = stage.node.advance_full();
    stage.node.write(&next.block);
    let gap = next_gap(&mut early).await;

    // Another stream's gap may come at any moment, even before an acknowledgement.
    for kind in ["feedStatus", "allFills"] {
        late.send(json!({"method": "subscribe", "subscription": {"type": kind}})).await;
    }
    assert_eq!(timeout(PATIENCE, next_gap(&mut late)).await.unwrap(), gap);
}
