use hypergate_simulator::Stream;
use serde_json::{Value, json};

use super::{keys, start};
use crate::harness::{Client, Node};

const ORDER_KEYS: &str = "user coin side limitPx sz oid timestamp triggerCondition isTrigger triggerPx \
                          isPositionTpsl reduceOnly orderType tif cloid";

fn assert_order(order: &Value, user: &Value, model: &Value) {
    assert_eq!(keys(order), ORDER_KEYS);
    for (key, value) in order.as_object().unwrap() {
        assert_eq!(value, if key == "user" { user } else { &model[key] }, "{key} of {model}");
    }
}

/// Pairs two lists, which must be as long as each other.
fn pairs<'a>(sent: &'a Value, model: &'a [Value]) -> impl Iterator<Item = (&'a Value, &'a Value)> {
    assert_eq!(sent.as_array().unwrap().len(), model.len());
    sent.as_array().unwrap().iter().zip(model)
}

async fn snapshot(client: &mut Client) -> Value {
    client.subscribe(json!({"type": "l4Book", "coin": "BTC"})).await;
    client.data("l4Book").await["Snapshot"].take()
}

#[tokio::test]
async fn a_snapshot_has_every_field_of_every_order_as_the_node_does() {
    let (mut node, gateway) = start(&[]).await;
    // So that many of the orders were built from diffs and statuses.
    node.run(200);
    gateway.reach(node.height()).await;
    let snapshot = snapshot(&mut gateway.client().await).await;
    assert_eq!(keys(&snapshot), "coin time block_height levels");
    assert_eq!((&snapshot["block_height"], &snapshot["time"]), (&node.height().into(), &node.time_ms.into()));
    for (side, model) in node.simulated.market().resting("BTC").iter().enumerate() {
        pairs(&snapshot["levels"][side], model).for_each(|(order, entry)| assert_order(order, &entry[0], &entry[1]));
    }
}

#[tokio::test]
async fn updates_are_the_blocks_statuses_and_diffs() {
    let (mut node, gateway) = start(&[]).await;
    let mut client = gateway.client().await;
    snapshot(&mut client).await;
    for _ in 0..40 {
        let block = node.step();
        let (mut statuses, mut diffs) =
            (Node::events(&block, Stream::OrderStatuses), Node::events(&block, Stream::BookDiffs));
        statuses.retain(|status| status["order"]["coin"] == "BTC");
        diffs.retain(|diff| diff["coin"] == "BTC");
        if statuses.is_empty() && diffs.is_empty() {
            continue;
        }
        let updates = client.data("l4Book").await["Updates"].take();
        assert_eq!(keys(&updates), "time block_height order_statuses book_diffs");
        assert_eq!(updates["block_height"], node.height());
        for (status, model) in pairs(&updates["order_statuses"], &statuses) {
            assert_eq!(keys(status), "time user status order");
            ["time", "user", "status"].into_iter().for_each(|key| assert_eq!(status[key], model[key]));
            assert_order(&status["order"], &Value::Null, &model["order"]);
        }
        for (diff, model) in pairs(&updates["book_diffs"], &diffs) {
            assert_eq!((keys(diff).as_str(), diff), ("user oid px coin raw_book_diff side", model));
        }
    }
}
