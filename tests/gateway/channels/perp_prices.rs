//! `perpPrices`.

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Gateway, KeysFile, Node};
use crate::upstream::mock::Mock;

fn subscription(dex: &str) -> Value {
    json!({"type": "perpPrices", "dex": dex})
}

fn prices(mark: &str) -> Value {
    json!({"markPx": mark, "oraclePx": "9.4", "externalPx": "9.3"})
}

#[tokio::test]
async fn all_that_are_known_come_first_and_then_those_that_change() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        stage.play(vec![oracle(&[("abc:A", "1.0"), ("abc:B", "2.0"), ("def:A", "3.0")])]).await;
        stage.play(vec![]).await;
        stage.client.subscribe(with(subscription("abc"), json!({"fromHeight": 1}))).await;
        let first = stage.client.data("perpPrices").await;
        assert_eq!(keys(&first), "time block_height prices");
        assert_eq!(first["prices"], json!({"abc:A": prices("1.0"), "abc:B": prices("2.0")}));

        stage.play(vec![oracle(&[("abc:A", "1.0"), ("def:A", "3.5")])]).await;
        let height =
            stage.play(vec![oracle(&[("abc:B", "2.25")]), oracle(&[("abc:A", "1.0"), ("abc:B", "2.5")])]).await;
        let next = stage.client.data("perpPrices").await;
        assert_eq!((&next["block_height"], &next["prices"]), (&json!(height), &json!({"abc:B": prices("2.5")})));

        let restarted = Gateway::start(&stage.node, &[]).await;
        let mut client = restarted.client().await;
        client.subscribe(subscription("abc")).await;
        assert_eq!(client.data("perpPrices").await["prices"], json!({"abc:A": prices("1.0"), "abc:B": prices("2.5")}));
    }
}

#[tokio::test]
async fn what_cannot_be_read_costs_only_itself() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.play(vec![oracle(&[("abc:A", "1.0")])]).await;
    stage.play(vec![]).await;
    stage.client.subscribe(subscription("abc")).await;
    stage.client.data("perpPrices").await;
    stage.client.subscribe(json!({"type": "feedStatus"})).await;

    let marks = json!([["abc:A", {"px": "many"}], 7, ["abc:B", {"px": "2.0", "novelty": []}]]);
    let events = [json!({"novelty": 1}), json!({"oracle_pxs": {"coin_to_mark_px": marks}})];
    stage.play(events.map(|event| (Stream::OracleUpdates, event)).into()).await;
    let only_mark = json!({"abc:B": {"markPx": "2.0", "oraclePx": null, "externalPx": null}});
    assert_eq!(stage.client.news().await["data"]["prices"], only_mark);
}

#[tokio::test]
async fn a_key_gets_only_its_coins() {
    let file = KeysFile::new();
    let key = file.add(&["customer", "--coins", "abc:B"]);
    let mut stage = Stage::new(Layout::ByBlock, &["--keys-file", &file.path]).await;
    stage.play(vec![oracle(&[("abc:A", "1.0"), ("abc:B", "2.0")])]).await;
    stage.play(vec![]).await;
    let mut client = stage.gateway.client_of(&key).await.unwrap();
    client.subscribe(subscription("abc")).await;
    assert_eq!(client.data("perpPrices").await["prices"], json!({"abc:B": prices("2.0")}));
}

#[tokio::test]
async fn a_refusal_names_its_cause() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    assert!(stage.client.refused(subscription("")).await.contains("must name a builder's dex"));
    let unknown = subscription("nope");
    assert!(stage.client.refused(unknown).await.contains("no builder's dex has that name"));

    let (node, mut upstream) = (Node::start(Layout::ByBlock).await, Mock::start().await);
    std::fs::remove_dir_all(node.data_dir().join("hip3_oracle_updates_by_block")).unwrap();
    let (alone, relaying) =
        (Gateway::start(&node, &[]).await, Gateway::start(&node, &["--upstream", &upstream.url()]).await);
    let refuse = async {
        let mut peer = upstream.peer().await;
        let request = peer.request().await.unwrap();
        peer.publish("error", &json!(format!("Invalid subscription {}", request["subscription"]))).await;
        peer
    };
    let mut clients = [alone.client().await, relaying.client().await];
    let [first, second] = clients.each_mut().map(|client| client.refused(subscription("xyz")));
    let (first, second, _peer) = tokio::join!(first, second, refuse);
    for refusal in [first, second] {
        assert!(refusal.contains("start it with --write-hip3-oracle-updates"), "{refusal}");
    }
}
