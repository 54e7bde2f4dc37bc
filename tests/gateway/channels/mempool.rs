//! `mempool`.

use hypergate_simulator::{Layout, MarketConfig, Stream};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Gateway, KeysFile, Node};

pub fn signed(action: Value) -> Value {
    json!({"signature": {"r": "0x01", "s": "0x02", "v": 27}, "action": action, "nonce": 1})
}

pub fn hear(node: &Node, hash: &str, actions: &[Value]) {
    let line = json!(["2026-01-01T00:00:00.001250000", {"tx_hash": hash, "signed_actions": actions}]);
    node.files.write_mempool(node.time_ms, format!("{line}\n").as_bytes()).unwrap();
}

/// It has heard of a transaction already, which no subscriber is to get.
async fn node_with_mempool() -> Node {
    let node = Node::with_market(Layout::ByBlock, &MarketConfig::default()).await;
    hear(&node, "0xold", &[signed(json!({"type": "noop"}))]);
    node
}

#[tokio::test]
async fn actions_come_as_written_and_cut_down_to_the_coins() {
    let node = node_with_mempool().await;
    let gateway = Gateway::start(&node, &[]).await;
    let (mut all, mut some) = (gateway.client().await, gateway.client().await);
    all.subscribe(json!({"type": "mempool"})).await;
    some.subscribe(json!({"type": "mempool", "coin": ["ETH", "@107", "xyz:GOLD", "#21"]})).await;

    let wanted = [
        json!({"type": "order", "orders": [{"a": 0, "p": "1.50"}, {"a": 1}]}),
        json!({"type": "cancel", "cancels": [{"a": 10_107, "o": 5}]}),
        json!({"type": "cancelByCloid", "cancels": [{"asset": 110_001}]}),
        json!({"type": "batchModify", "modifies": [{"oid": 5, "order": {"a": 100_000_021}}]}),
        json!({"type": "modify", "oid": 5, "order": {"a": 1}}),
        json!({"type": "twapOrder", "twap": {"a": 1}}),
    ]
    .map(signed);
    let others = [json!({"type": "order", "orders": [{"a": 0}, {"a": 110_000}]}), json!({"orders": 7})].map(signed);
    let both = [&others[..], &wanted].concat();
    hear(&node, "0x01", &others);
    hear(&node, "0x01", &others);
    node.files.write_mempool(node.time_ms, b"[\"half a li[]\n").unwrap();
    hear(&node, "0x02", &both);

    let message = |hash, actions| json!({"node_time": TIME_MS as f64 + 1.25, "tx_hash": hash, "actions": actions});
    assert_eq!(all.data("mempool").await, message("0x01", &others[..]));
    assert_eq!(all.data("mempool").await, message("0x02", &both));
    assert_eq!(some.data("mempool").await, message("0x02", &wanted));
}

#[tokio::test]
async fn a_long_line_in_the_next_hour_arrives_and_the_books_go_on_while_it_is_written() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    hear(&stage.node, "0xold", &[]);
    stage.client.subscribe(json!({"type": "mempool"})).await;
    let actions = vec![signed(json!({"type": "order", "orders": [{"a": 0}]})); 20_000];
    let line = json!([TIME, {"tx_hash": "0x01", "signed_actions": actions}]).to_string() + "\n";
    let ((first, rest), next_hour) = (line.as_bytes().split_at(1_600_000), stage.node.time_ms + 3_600_000);
    stage.node.files.write_mempool(next_hour, first).unwrap();
    stage.play(vec![]).await;
    stage.node.files.write_mempool(next_hour, rest).unwrap();
    assert!(stage.client.data("mempool").await["actions"] == json!(actions));
}

#[tokio::test]
async fn the_simulators_actions_are_those_of_its_next_block() {
    let mut node = node_with_mempool().await;
    let gateway = Gateway::start(&node, &[]).await;
    for coin in ["BTC", "PURR/USDC", "xyz:XYZ100"] {
        let mut client = gateway.client().await;
        client.subscribe(json!({"type": "mempool", "coin": coin})).await;
        let mut statuses = Vec::new();
        for _ in 0..30 {
            let block = node.advance();
            let line = node.simulated.market().mempool_line(&block).unwrap_or_default();
            node.files.write_mempool(block.time_ms, &line).unwrap();
            statuses.extend(Node::events(&block, Stream::OrderStatuses));
        }
        let action = client.data("mempool").await["actions"][0]["action"].take();
        let (px, oid) = (&action["orders"][0]["p"], &action["cancels"][0]["o"]);
        let mut orders = statuses.iter().map(|status| &status["order"]).filter(|order| order["coin"] == coin);
        assert!(orders.any(|order| order["limitPx"] == *px || order["oid"] == *oid), "{coin} has no {action}");
        hear(&node, coin, &[signed(json!({"orders": [{"a": 0}, {"a": 10_000}, {"a": 110_000}]}))]);
        client.next_where(|message| message["data"]["tx_hash"] == coin).await;
    }
}

#[tokio::test]
async fn a_refusal_names_its_cause() {
    let file = KeysFile::new();
    let key = file.add(&["customer", "--coins", "BTC"]);
    let mut stage = Stage::new(Layout::ByBlock, &["--keys-file", &file.path]).await;
    let subscription = |fields| with(json!({"type": "mempool"}), fields);
    assert!(stage.client.refused(subscription(json!({}))).await.contains("split_client_blocks"));

    hear(&stage.node, "0x01", &[]);
    for (fields, cause) in [
        (json!({"fromHeight": 5}), "the mempool has no blocks)"),
        (json!({"user": ALICE}), "which takes coin or coins)"),
        (json!({"coin": "NOPE"}), "NOPE is not listed)"),
    ] {
        let refusal = stage.client.refused(subscription(fields)).await;
        assert!(refusal.ends_with(cause), "{refusal}");
    }
    let mut limited = stage.gateway.client_of(&key).await.unwrap();
    assert!(limited.refused(subscription(json!({"coin": "BTC"}))).await.contains("cannot be cut down"));
    stage.client.subscribe(subscription(json!({"fromHeight": null}))).await;
}
