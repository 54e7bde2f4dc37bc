//! A node that pauses, stalls or lags keeps its clients, and `/readyz` says what is wrong.

use std::time::SystemTime;

use serde_json::Value;

use super::stage::{BOOK_STREAMS, Stage, in_both_layouts, unready};

const SHORT_SILENCE: &[&str] = &["--max-silence-secs", "1"];

#[tokio::test]
async fn a_pause_is_reported_until_blocks_come_again() {
    in_both_layouts(async |node| {
        let mut stage = Stage::start(node, SHORT_SILENCE).await;
        let health = unready(&stage.gateway, "no block for").await;
        assert!(health["height"].as_u64().unwrap() >= stage.node.height() - 5);

        stage.node.time_ms += 30 * 60_000;
        stage.settle().await;
        stage.node.run_during(stage.gateway.comes_to_answer("/readyz", 200)).await;
        assert_eq!(stage.snapshots_sent(), 1);
    })
    .await;
}

#[tokio::test]
async fn a_stalled_stream_is_named() {
    for stream in BOOK_STREAMS {
        in_both_layouts(async |node| {
            let mut stage = Stage::start(node, SHORT_SILENCE).await;
            let blocks: Vec<_> = (0..10).map(|_| stage.node.advance()).collect();
            blocks.iter().for_each(|moment| stage.node.write_except(&moment.block, Some(stream)));
            let health = unready(&stage.gateway, &format!("{} has stalled", stream.name())).await;
            assert_eq!(health["stalled"], stream.name());

            blocks.iter().for_each(|moment| stage.node.append(stream, &stage.node.lines(&moment.block, stream)));
            stage.settle().await;
            assert_eq!(stage.snapshots_sent(), 1);
        })
        .await;
    }
}

#[tokio::test]
async fn lag_is_reported_and_counts_only_past_its_setting() {
    in_both_layouts(async |mut node| {
        let now_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
        node.time_ms = now_ms - 600_000;
        node.run_full(2);
        let strict = node.launch(&["--max-lag-secs", "300"]).await;
        let mut stage = Stage::start(node, &[]).await;
        let health: Value = serde_json::from_str(&stage.gateway.get("/readyz").await.1).unwrap();
        assert!((590_000..900_000).contains(&health["lag_ms"].as_u64().unwrap()), "{health}");
        unready(&strict, "the node lags the clock by").await;
        // It serves all the same.
        strict.client().await;

        stage.node.time_ms = now_ms;
        stage.node.run_during(strict.comes_to_answer("/readyz", 200)).await;
    })
    .await;
}
