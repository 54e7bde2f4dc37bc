//! Snapshots that are slow, fail, or do not match the files, and those from `--snapshot`.

use std::fs;
use std::io::Write;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::future::join_all;
use hypergate::testing::{serve_on, serve_settings};
use hypergate_simulator::Layout;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::stage::{Answer, BOOK_STREAMS, COINS, Fault, FaultyNode, Kind, Replica, Stage, in_both_layouts, unready};
use crate::harness::{Gateway, eventually};

const QUICK_RETRY: &[&str] = &["--snapshot-retry-ms", "1"];

async fn comes_to_be_asked(node: &FaultyNode, times: usize) {
    eventually("a snapshot request", async || (node.info.asked().len() >= times).then_some(())).await;
}

#[tokio::test]
async fn no_doubted_book_goes_out_during_a_slow_snapshot_and_no_block_is_lost() {
    in_both_layouts(async |node| {
        let mut stage = Stage::start(node, QUICK_RETRY).await;
        let hold = stage.node.info.hold();
        stage.node.suffer(Fault::UnknownOrder).await;
        comes_to_be_asked(&stage.node, 2).await;
        // Only `by_block` shows that no block is missing, so that the fault is that coin's alone.
        if stage.node.layout == Layout::ByBlock {
            assert_eq!(stage.gateway.get("/readyz").await.0, 200);
            let (mut other, mut client) = (Replica::new(Kind::L4, COINS[1], false), stage.gateway.client().await);
            client.subscribe(other.subscription(false)).await;
            other.take(&client.next().await, &stage.node.model);
        } else {
            unready(&stage.gateway, r#"order 1 of "BTC": it is not in the book; waiting for a snapshot"#).await;
        }

        let (mut newcomer, mut client) = (Replica::new(Kind::L4, COINS[0], false), stage.gateway.client().await);
        client.subscribe(newcomer.subscription(false)).await;
        stage.node.run_full(20);
        client.send(json!({"method": "ping"})).await;
        assert_eq!(client.next().await["channel"], "pong");

        drop(hold);
        newcomer.take(&client.next().await, &stage.node.model);
        assert!(newcomer.height >= stage.node.height() - 5, "it was served before the files were read to their end");
        stage.settle().await;
        assert_eq!((stage.node.info.asked().len(), stage.snapshots_sent()), (2, 2));
        assert_eq!(stage.gateway.get("/readyz").await.0, 200);
    })
    .await;
}

#[tokio::test]
async fn failed_snapshots_are_retried_ever_more_slowly_and_each_failure_is_named() {
    let node = FaultyNode::start(Layout::ByBlock).await;
    let failures = [
        (Answer::Refused, "the node refused a snapshot with 500"),
        (Answer::Unwritten, "the node wrote no snapshot at"),
        (Answer::Truncated, "cannot read the snapshot"),
    ];
    join_all(failures.clone().map(async |(failure, reason)| {
        let node = FaultyNode::start(Layout::ByBlock).await;
        node.info.script([failure]);
        let _hold = node.info.hold();
        unready(&node.launch(QUICK_RETRY).await, reason).await;
    }))
    .await;

    node.info.script(failures.map(|(failure, _)| failure));
    let mut stage = Stage::start(node, &["--snapshot-retry-ms", "150"]).await;
    stage.settle().await;
    assert_backoff(&stage.node, 3, 150);
}

#[track_caller]
fn assert_backoff(node: &FaultyNode, retries: usize, first_ms: u64) {
    let asked = node.info.asked();
    assert_eq!(asked.len(), retries + 1);
    for (retry, pair) in asked.windows(2).enumerate() {
        assert!(pair[1] - pair[0] >= Duration::from_millis(first_ms << retry), "retry {retry} came too soon");
    }
}

#[tokio::test]
async fn a_snapshot_that_never_comes_is_given_up() {
    let node = FaultyNode::start(Layout::ByBlock).await;
    let _hold = node.info.hold();
    let mut stage = Stage::start(node, &["--snapshot-timeout-secs", "1", "--snapshot-retry-ms", "1"]).await;
    stage.settle().await;
}

#[tokio::test]
async fn a_snapshot_ahead_of_the_files_waits_for_them() {
    in_both_layouts(async |mut node| {
        let unwritten: Vec<_> = (0..10).map(|_| node.advance()).collect();
        let gateway = node.launch(QUICK_RETRY).await;
        unready(&gateway, &format!("waiting for the node's files to reach block {}", node.height())).await;
        unwritten.iter().for_each(|moment| node.write(&moment.block));
        node.run_full(1);
        let mut stage = Stage::join(node, gateway).await;
        stage.settle().await;
        assert_eq!(stage.node.info.asked().len(), 1);
    })
    .await;
}

#[tokio::test]
async fn a_snapshot_behind_the_files_catches_up_across_the_hour() {
    in_both_layouts(async |mut node| {
        node.run(10);
        node.skip_to_next_hour();
        node.run_full(5);
        node.info.script([Answer::Behind(12)]);
        let written = node.height();
        let mut stage = Stage::start(node, QUICK_RETRY).await;
        assert!(stage.clients[0].0.height >= written - 3);
        stage.settle().await;
        assert_eq!(stage.node.info.asked().len(), 1);
    })
    .await;
}

#[tokio::test]
async fn snapshots_from_before_a_fault_are_not_asked_for_in_a_loop() {
    in_both_layouts(async |mut node| {
        node.suffer(Fault::UnknownOrder).await;
        node.run_full(1);
        node.info.script(vec![Answer::Behind(4); 3]);
        let stage = Stage::start(node, &["--snapshot-retry-ms", "150"]).await;
        assert_backoff(&stage.node, 3, 150);
    })
    .await;
}

#[tokio::test]
async fn a_snapshot_older_than_one_streams_files_is_replaced() {
    for stream in BOOK_STREAMS {
        in_both_layouts(async |mut node| {
            let (old, next) = (node.height(), node.advance_full());
            node.write(&next.block);
            BOOK_STREAMS.into_iter().for_each(|any| fs::remove_file(node.files.path(any, node.time_ms)).unwrap());
            node.write_except(&next.block, Some(stream));
            node.run_full(3);
            node.info.script([Answer::Behind((node.height() - old) as usize)]);
            let stage = Stage::start(node, QUICK_RETRY).await;
            assert_eq!(stage.node.info.asked().len(), 2);
        })
        .await;
    }
}

/// With no `--node-info`.
fn flags_for_file(node: &FaultyNode, content: &[u8]) -> [String; 2] {
    fs::write(node.path("start"), content).unwrap();
    [format!("--node-dir={}", node.path("data").display()), format!("--snapshot={}", node.path("start").display())]
}

async fn start_from_file(mut node: FaultyNode, content: &[u8]) -> Stage {
    node.run_full(3);
    let gateway = Gateway::launch(&flags_for_file(&node, content).each_ref().map(String::as_str)).await;
    Stage::join(node, gateway).await
}

fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(plain).unwrap();
    encoder.finish().unwrap()
}

fn pretty(plain: &[u8]) -> Vec<u8> {
    serde_json::to_vec_pretty(&serde_json::from_slice::<Value>(plain).unwrap()).unwrap()
}

#[tokio::test]
async fn a_snapshot_file_may_be_plain_gzip_or_pretty() {
    for spell in [<[u8]>::to_vec, gzip, pretty] {
        in_both_layouts(async |node| {
            let content = spell(&node.model.ago(0).snapshot);
            start_from_file(node, &content).await.settle().await;
        })
        .await;
    }
}

#[tokio::test]
async fn a_truncated_snapshot_file_is_refused_at_the_start() {
    let node = FaultyNode::start(Layout::ByBlock).await;
    for whole in [<[u8]>::to_vec, gzip, pretty].map(|spell| spell(&node.model.ago(0).snapshot)) {
        for length in [0, 1, whole.len() / 2, whole.len() - 1] {
            let flags = flags_for_file(&node, &whole[..length]).into_iter().chain(["--no-auth".into()]);
            let (settings, listener) = (serve_settings(flags).unwrap(), TcpListener::bind("127.0.0.1:0").await);
            let error = serve_on(&settings, listener.unwrap(), CancellationToken::new()).await.unwrap_err();
            let start = format!("cannot read the snapshot {}: ", node.path("start").display());
            assert!(error.to_string().starts_with(&start), "{error}");
        }
    }
}

#[tokio::test]
async fn with_no_info_server_a_fault_closes_every_client_and_says_why() {
    in_both_layouts(async |node| {
        let snapshot = node.model.ago(0).snapshot.clone();
        let mut stage = start_from_file(node, &snapshot).await;
        let mut idle = stage.gateway.client().await;
        stage.node.suffer(Fault::LoseBlocks).await;
        for (_, client) in &mut stage.clients {
            assert_eq!(client.close_code().await, 4005);
        }
        let health = unready(&stage.gateway, "there is no recovery without --node-info").await;
        assert!(health["reason"].as_str().unwrap().contains("missing"), "{health}");
        idle.send(json!({"method": "subscribe", "subscription": {"type": "l2Book", "coin": "BTC"}})).await;
        assert_eq!(idle.try_text().await, Err(4005));
    })
    .await;
}
