//! `l4Book`, kept from an upstream that spells it as GoldRush does.

use super::*;
use crate::harness::Mirror;

fn order(user: Option<&str>, oid: u64) -> Value {
    json!({"user": user, "coin": "BTC", "side": "B", "limitPx": "100", "sz": "2", "oid": oid, "timestamp": 5, "tif": "Alo"})
}

pub fn snapshot(height: u64, oids: &[u64]) -> Value {
    let bids = Vec::from_iter(oids.iter().map(|&oid| order(Some(ALICE), oid)));
    json!({"Snapshot": {"coin": "BTC", "time": height, "block_height": height, "levels": [bids, []]}})
}

/// Its diff has no side.
fn updates(height: u64, oid: u64, change: Value) -> Value {
    let status = json!({"time": "2026-05-15T17:22:41.768", "user": BOB, "status": "open", "order": order(None, oid)});
    let diff = json!({"user": BOB, "oid": oid, "px": "100.0", "coin": "BTC", "raw_book_diff": change});
    json!({"Updates": {"time": height, "block_height": height, "order_statuses": [status], "book_diffs": [diff]}})
}

pub fn added(height: u64, oid: u64) -> Value {
    updates(height, oid, json!({"new": {"sz": "2.0"}}))
}

fn oids(mirror: &Mirror) -> Vec<u64> {
    mirror.queue[0].iter().map(|order| order.oid).collect()
}

#[tokio::test]
async fn a_late_joiner_gets_a_fresh_snapshot_in_our_spelling() {
    let (_mock, gateway, mut peer) = connected_relay(&[]).await;
    let (mut first, mut mirror) =
        (first_client(&gateway, &mut peer, of_coin("l4Book", "BTC")).await, Mirror::default());
    for message in [snapshot(10, &[1, 2]), added(9, 2), added(11, 3), updates(12, 1, json!("remove"))] {
        peer.publish("l4Book", &message).await;
    }
    mirror.reach(&mut first, 12).await;
    assert_eq!(oids(&mirror), [2, 3]);

    let fresh = late_client(&gateway, of_coin("l4Book", "BTC")).await.data("l4Book").await;
    let (mut late, added) = (Mirror::default(), &fresh["Snapshot"]["levels"][0][1]);
    late.take(&fresh);
    assert_eq!((late.height, &late.queue), (12, &mirror.queue));
    assert_eq!([&added["user"], &added["limitPx"], &added["tif"]], [BOB, "100.0", "Alo"]);
}

#[tokio::test]
async fn what_does_not_fit_the_book_leads_to_a_new_snapshot() {
    for misfit in [
        updates(12, 99, json!("remove")),
        added(12, 1),
        added(11, 3),
        updates(12, 1, json!("vanish")),
        snapshot(12, &[4, 4]),
        json!({"Snapshot": {"coin": "BTC", "time": 1, "block_height": 12, "levels": [[], []], "checksum": 7}}),
    ] {
        let (_mock, gateway, mut peer) = connected_relay(&[]).await;
        let mut client = first_client(&gateway, &mut peer, of_coin("l4Book", "BTC")).await;
        for message in [&snapshot(10, &[1]), &added(11, 2), &misfit, &added(13, 5)] {
            peer.publish("l4Book", message).await;
        }
        peer.acknowledge("unsubscribe").await;
        peer.acknowledge("subscribe").await;
        peer.publish("l4Book", &snapshot(20, &[7])).await;

        let mut mirror = Mirror::default();
        for (height, expected) in [(10, &[1][..]), (11, &[1, 2]), (20, &[7])] {
            mirror.take(&client.data("l4Book").await);
            assert_eq!((mirror.height, &oids(&mirror)[..]), (height, expected), "{misfit}");
        }
    }
}

#[tokio::test]
async fn a_drop_leads_to_a_new_snapshot() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let mut client = first_client(&gateway, &mut peer, of_coin("l4Book", "BTC")).await;
    peer.publish("l4Book", &snapshot(10, &[1])).await;
    assert_eq!(client.data("l4Book").await["Snapshot"]["block_height"], 10);
    drop(peer);
    let mut peer = mock.peer().await;
    peer.acknowledge("subscribe").await;
    let mut late = late_client(&gateway, of_coin("l4Book", "BTC")).await;
    peer.publish("l4Book", &snapshot(20, &[7])).await;
    for client in [&mut client, &mut late] {
        assert_eq!(client.data("l4Book").await["Snapshot"]["block_height"], 20);
    }
}
