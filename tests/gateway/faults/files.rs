//! The faults of a node's files, in both layouts.

use std::{fs, slice};

use futures_util::future::{join, join_all};
use hypergate_simulator::{Layout, NodeFiles, Stream};

use super::stage::{BOOK_STREAMS, Fault, FaultyNode, Stage, in_both_layouts, sleep_ms, unready};
use crate::harness::{Client, KEY};

/// Gives how many snapshots the node was asked for after the first.
async fn recoveries_after(faults: &[Fault], layout: Layout, seed: u64) -> usize {
    loop {
        let node = FaultyNode::with_load(layout, seed, 0).await;
        let mut stage = Stage::start(node, &["--snapshot-retry-ms", "1"]).await;
        for &fault in faults {
            stage.node.wait_for(slice::from_ref(&stage.gateway)).await;
            stage.node.suffer(fault).await;
            if stage.node.overslept {
                break;
            }
        }
        if !stage.node.overslept {
            stage.settle().await;
            let asked = stage.node.info.asked().len();
            assert!((asked.min(2)..=asked).contains(&stage.snapshots_sent()), "{faults:?} in {layout:?}");
            return asked - 1;
        }
    }
}

/// Several seeds each, since the seed picks the stream and the place of a cut.
async fn assert_recoveries(faults: &[Fault], by_block: usize, streaming: usize) {
    let in_layout = async |layout, expected| {
        let recoveries = join_all((1..=4).map(|seed| recoveries_after(faults, layout, seed))).await;
        assert_eq!(recoveries, [expected; 4], "{faults:?} in {layout:?}");
    };
    join(in_layout(Layout::ByBlock, by_block), in_layout(Layout::Streaming, streaming)).await;
}

#[tokio::test]
async fn blocks_that_a_restart_repeats_are_skipped() {
    assert_recoveries(&[Fault::Restart; 2], 0, 0).await;
}

#[tokio::test]
async fn a_read_may_end_anywhere() {
    assert_recoveries(&[Fault::WriteInPieces; 2], 0, 0).await;
}

#[tokio::test]
async fn half_a_line_costs_nothing_if_its_block_is_written_again() {
    assert_recoveries(&[Fault::Crash; 2], 0, 0).await;
}

#[tokio::test]
async fn half_a_line_costs_a_snapshot_if_its_block_is_lost() {
    assert_recoveries(&[Fault::CrashAndSkip], 1, 1).await;
}

#[tokio::test]
async fn missing_blocks_cost_a_snapshot() {
    assert_recoveries(&[Fault::LoseBlocks], 1, 1).await;
}

#[tokio::test]
async fn blocks_missing_from_one_stream_cost_a_snapshot() {
    assert_recoveries(&[Fault::LoseBlocksOfOneStream], 1, 1).await;
}

#[tokio::test]
async fn a_diff_for_an_unknown_order_costs_a_snapshot() {
    assert_recoveries(&[Fault::UnknownOrder], 1, 1).await;
}

#[tokio::test]
async fn a_stalled_stream_is_waited_for() {
    assert_recoveries(&[Fault::Stall], 0, 0).await;
}

#[tokio::test]
async fn the_old_hour_is_drained_first_and_may_then_be_pruned() {
    assert_recoveries(&[Fault::LateHour, Fault::Prune], 0, 0).await;
}

#[tokio::test]
async fn a_file_that_is_cut_short_is_read_from_its_start() {
    assert_recoveries(&[Fault::Truncate], 0, 1).await;
}

#[tokio::test]
async fn a_node_may_come_back_in_the_other_layout() {
    assert_recoveries(&[Fault::ChangeLayout], 0, 0).await;
}

#[tokio::test]
async fn files_that_are_replaced_are_followed() {
    in_both_layouts(async |node| {
        let mut stage = Stage::start(node, &[]).await;
        let next = stage.node.advance_full();
        fs::remove_dir_all(stage.node.path("data")).unwrap();
        stage.node.write(&next.block);
        stage.settle().await;
        assert_eq!(stage.snapshots_sent(), 1);
    })
    .await;
}

#[tokio::test]
async fn the_day_turns() {
    in_both_layouts(async |mut node| {
        node.time_ms += 14 * 3_600_000;
        node.run_full(1);
        let mut stage = Stage::start(node, &[]).await;
        stage.node.skip_to_next_hour();
        stage.settle().await;
        assert!(stage.node.files.path(Stream::BookDiffs, stage.node.time_ms).ends_with("20260102/0"));
        assert_eq!(stage.snapshots_sent(), 1);
    })
    .await;
}

#[tokio::test]
async fn a_block_that_a_long_hole_cuts_short_is_not_served() {
    let mut stage = Stage::start(FaultyNode::start(Layout::Streaming).await, &["--snapshot-retry-ms", "1"]).await;
    let node = &mut stage.node;
    let block = &node.advance_full().block;
    node.write_except(block, Some(Stream::BookDiffs));
    let lines = node.lines(block, Stream::BookDiffs);
    node.append(Stream::BookDiffs, lines.split_inclusive(|&byte| byte == b'\n').next().unwrap());
    node.suffer(Fault::LoseBlocks).await;
    stage.settle().await;
    assert_eq!(stage.snapshots_sent(), 2);
}

#[tokio::test]
async fn a_stale_folder_of_the_other_layout_is_ignored() {
    in_both_layouts(async |mut node| {
        let other = Layout::ALL.into_iter().find(|&other| other != node.layout).unwrap();
        NodeFiles::create(node.path("data"), other).unwrap().write_block(&node.model.ago(0).block).unwrap();
        node.run_full(2);
        Stage::start(node, &[]).await.settle().await;
    })
    .await;
}

#[tokio::test]
async fn the_gateway_waits_for_the_node_to_write_both_book_streams() {
    in_both_layouts(async |mut node| {
        fs::remove_dir_all(node.path("data")).unwrap();
        let gateway = node.launch(&[]).await;
        for stream in BOOK_STREAMS {
            unready(&gateway, &format!("starting: waiting for the node to write {}", stream.name())).await;
            assert_eq!(gateway.get("/healthz").await.0, 200);
            assert_eq!(Client::connect(format!("ws://{}/ws?key={KEY}", gateway.address)).await.err(), Some(503));
            sleep_ms(150).await;
            assert_eq!(node.info.asked().len(), 0);
            node.append(stream, &node.lines(&node.model.ago(0).block, stream));
        }
        node.run_full(1);
        Stage::join(node, gateway).await.settle().await;
    })
    .await;
}
