use hypergate_simulator::Layout;
use serde_json::{Value, json};

use crate::harness::KEY;
use crate::harness::script::*;

async fn info(stage: &Stage, kind: &str, coin: &str) -> (u16, Value) {
    let (status, body) = stage.gateway.post(&format!("/info?key={KEY}"), json!({"type": kind, "coin": coin})).await;
    (status, serde_json::from_str(&body).unwrap())
}

#[tokio::test]
async fn l2_book_diff_sends_net_changes_with_their_checksum() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.subscribe(json!({"type": "l2BookDiff", "coin": COIN, "checksum": true})).await;
    let snapshot = stage.client.data("l2BookDiff").await["Snapshot"].take();
    let sum = |texts: &[&str]| texts.iter().fold(0u32, |sum, text| sum.wrapping_add(crc32fast::hash(text.as_bytes())));
    assert_eq!(keys(&snapshot), "coin time block_height levels checksum");
    assert_eq!(snapshot["checksum"], sum(&["B:9.0:1.0:1", "A:11.0:1.0:1"]));

    let fleeting = order(3, "B", "9.5", "1.0");
    stage.play([place(fleeting.clone()), cancel(fleeting)].concat()).await;
    let bids = [place(order(4, "B", "8.0", "0.5")), place(order(5, "B", "9.0", "0.25"))].concat();
    let height = stage.play([bids, cancel(order(2, "A", "11.0", "1.0"))].concat()).await;
    let levels = json!([[{"px": "9.0", "sz": "1.25", "n": 2}, {"px": "8.0", "sz": "0.5", "n": 1}], [{"px": "11.0", "sz": "0", "n": 0}]]);
    let entry = json!({"coin": COIN, "levels": levels, "checksum": sum(&["B:9.0:1.25:2", "B:8.0:0.5:1"])});
    let expected = json!({"Updates": {"time": stage.node.time_ms, "block_height": height, "book_diffs": [entry]}});
    assert_eq!(stage.client.data("l2BookDiff").await.to_string(), expected.to_string());
}

#[tokio::test]
async fn a_wildcard_gets_a_snapshot_of_a_new_coin_before_any_diff() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.subscribe(json!({"type": "l2BookDiff"})).await;
    let first: Vec<_> = stage.rest().await.iter().map(|m| m["data"]["Snapshot"]["coin"].clone()).collect();
    assert!(first.contains(&json!("xyz:XYZ100")) && !first.contains(&json!("@107")), "{first:?}");
    stage.client.subscribe(json!({"type": "l2BookDiff", "marketTypes": ["outcome"]})).await;
    let outcome = |oid| place(with(order(oid, "B", "0.5", "1.0"), json!({"coin": "#90"})));
    stage.play(outcome(3)).await;
    stage.play(outcome(4)).await;
    let [snapshot, other_coin, updates] = <[Value; 3]>::try_from(stage.rest().await).unwrap();
    assert_eq!(other_coin["data"]["Snapshot"]["coin"], "#91");
    assert_eq!(snapshot["data"]["Snapshot"]["levels"], json!([[{"px": "0.5", "sz": "1.0", "n": 1}], []]));
    assert_eq!(
        updates["data"]["Updates"]["book_diffs"][0],
        json!({"coin": "#90", "levels": [[{"px": "0.5", "sz": "2.0", "n": 2}], []]})
    );
}

#[tokio::test]
async fn numbered_diffs_follow_on_from_their_snapshot_over_info() {
    for (channel, query, content) in [
        ("l2BookDiff2", "l2BookDiffSnapshot", "levels"),
        ("l4BookUpdates", "l4BookSnapshot", "order_statuses book_diffs"),
    ] {
        let mut stage = Stage::new(Layout::ByBlock, &[]).await;
        stage.client.subscribe(json!({"type": channel, "coin": [COIN]})).await;
        assert_eq!(info(&stage, query, "NOPE").await.1["error"], "invalid request");
        let (_, snapshot) = info(&stage, query, COIN).await;
        assert_eq!(keys(&snapshot), "coin time height epoch seq levels");
        assert_eq!((&snapshot["seq"], &snapshot["height"]), (&json!(1), &json!(stage.node.height())));
        assert_eq!(
            snapshot["levels"].as_array().unwrap().iter().map(|side| &side[0]["sz"]).collect::<Vec<_>>(),
            ["1.0"; 2]
        );

        let height = stage.play(place(order(3, "B", "8.0", "1.0"))).await;
        let updates = stage.client.data(channel).await["Updates"].take();
        assert_eq!(keys(&updates), "time block_height epoch cursor book_diffs");
        assert_eq!(
            (&updates["epoch"], &updates["cursor"]),
            (&snapshot["epoch"], &json!(format!("{height}:{}", stage.node.time_ms)))
        );
        let entry = &updates["book_diffs"][0];
        assert_eq!(
            (keys(entry), &entry["seq"], &entry["prev_seq"]),
            (format!("coin seq prev_seq {content}"), &json!(2), &json!(1))
        );

        stage.node.advance();
        stage.node.run(2);
        stage.gateway.reach(stage.node.height()).await;
        stage.gateway.comes_to_answer("/readyz", 200).await;
        let (_, after_recovery) = info(&stage, query, "BTC").await;
        assert!(
            after_recovery["epoch"] != snapshot["epoch"] && after_recovery["seq"] == 0,
            "{}",
            after_recovery["epoch"]
        );
    }
}

#[tokio::test]
async fn l4_book_updates_count_blocks_with_statuses_alone() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.refused(json!({"type": "l4BookUpdates"})).await;
    stage.client.subscribe(json!({"type": "l4BookUpdates", "coin": COIN})).await;
    stage.play(vec![status("tickRejected", &order(3, "B", "8.0", "1.0"))]).await;
    stage.play(cancel(order(1, "B", "9.0", "1.0"))).await;
    let mut entry = async || stage.client.data("l4BookUpdates").await["Updates"]["book_diffs"][0].take();
    let [rejection, cancel] = [entry().await, entry().await];
    assert_eq!((&rejection["book_diffs"], &rejection["seq"], &cancel["seq"]), (&json!([]), &json!(2), &json!(3)));
    assert_eq!(keys(&cancel["book_diffs"][0]), "user oid side px coin raw_book_diff");
}
