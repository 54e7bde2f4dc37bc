//! What huge files and stalls cost. The gateway gets a process of its own, so that the kernel can say.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::process::Command;

use hypergate_simulator::{Layout, Stream};
use tokio::net::TcpStream;

use super::stage::{BOOK_STREAMS, FaultyNode, Stage, in_both_layouts, sleep_ms, unready};
use crate::harness::{Gateway, KEY, Process, Service, eventually, hypergate};

const MB: u64 = 1 << 20;

async fn start(node: &FaultyNode) -> (Process, Gateway) {
    let mut serve = hypergate(&["serve", "--key", KEY, "--listen=127.0.0.1:0", "--max-silence-secs=1"]);
    // With a window, it would read the past on purpose.
    serve.args(node.flags()).arg("--event-window-secs=0");
    let Service { process, http, .. } = Service::start(serve).await;
    (process, http)
}

#[tokio::test]
async fn the_start_is_found_in_ten_gigabytes_without_reading_them() {
    in_both_layouts(async |mut node| {
        // Sparse files, with an old block every 8 MB.
        let old = node.model.ago(0);
        for stream in BOOK_STREAMS {
            let file = File::options().write(true).open(node.files.path(stream, node.time_ms)).unwrap();
            let lines = [b"\n", &node.lines(&old.block, stream)[..]].concat();
            (1..=640).for_each(|place| file.write_all_at(&lines, place * 8 * MB).unwrap());
        }
        node.run_full(3);
        let (process, gateway) = start(&node).await;
        node.run_during(gateway.comes_to_answer("/readyz", 200)).await;
        assert!(process.bytes_read() < 500 * MB, "it read {} bytes", process.bytes_read());
        assert_eq!(node.info.asked().len(), 1);
    })
    .await;
}

#[tokio::test]
async fn the_stream_that_runs_on_in_a_stall_stays_on_disk() {
    in_both_layouts(async |node| {
        let (process, gateway) = start(&node).await;
        let mut stage = Stage::join(node, gateway).await;
        let (peak_before, read_before) = (process.peak_bytes(), process.bytes_read());

        // White space makes a block of 2 MB that is cheap to read afterwards.
        let padding = format!("\"events\":[{}", " ".repeat(2 * MB as usize));
        let node = &mut stage.node;
        let blocks: Vec<_> = (0..40).map(|_| node.advance()).collect();
        for moment in &blocks {
            let lines = String::from_utf8(node.lines(&moment.block, Stream::OrderStatuses)).unwrap();
            node.append(Stream::OrderStatuses, lines.replacen("\"events\":[", &padding, 1).as_bytes());
        }
        unready(&stage.gateway, "node_raw_book_diffs has stalled").await;
        let ticks_before = process.processor_ticks();
        sleep_ms(1_000).await;
        assert!(process.processor_ticks() - ticks_before < 30, "it spins while it waits");
        assert!(process.bytes_read() - read_before < 10 * MB);
        assert!(process.peak_bytes() - peak_before < 40 * MB);

        blocks.iter().for_each(|moment| node.write_except(&moment.block, Some(Stream::OrderStatuses)));
        stage.settle().await;
        assert_eq!(stage.snapshots_sent(), 1);
    })
    .await;
}

#[tokio::test]
async fn clients_cannot_take_the_descriptors_that_the_next_hour_needs() {
    let node = FaultyNode::start(Layout::ByBlock).await;
    let mut serve = Command::new("sh");
    serve.args(["-c", r#"ulimit -n 200; exec "$0" "$@""#]).arg(hypergate(&[]).get_program());
    serve.args(["serve", "--key", KEY, "--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0"]).args(node.flags());
    let service = Service::start(serve).await.ready().await;
    let mut stage = Stage::join(node, Gateway::at(service.http.address)).await;

    let mut clients = Vec::new();
    let refusal = loop {
        match service.connect(KEY).await {
            Ok(client) => clients.push(client),
            Err(status) => break status,
        }
    };
    assert_eq!(refusal, 503);
    let mut silent = Vec::new();
    for _ in 0..200 {
        silent.push(TcpStream::connect(service.http.address).await.unwrap());
    }

    stage.node.skip_to_next_hour();
    stage.settle().await;
    assert_eq!(stage.snapshots_sent(), 1);
    assert!(service.process.open_files().len() < 180);
    assert!(service.metric("node_disk_free_bytes").await.unwrap() > 0.0);
}

#[tokio::test]
async fn deleted_files_are_let_go() {
    in_both_layouts(async |node| {
        let (process, gateway) = start(&node).await;
        let mut stage = Stage::join(node, gateway).await;
        stage.settle().await;
        // In `streaming` some streams are quiet, and get no file for the next hour.
        let old_hour = stage.node.time_ms;
        stage.node.skip_to_next_hour();
        stage.settle().await;
        Stream::ALL.into_iter().for_each(|stream| drop(std::fs::remove_file(stage.node.files.path(stream, old_hour))));

        let holds_none = async || process.open_files().iter().all(|path| !path.ends_with("(deleted)")).then_some(());
        eventually("the files to be closed", holds_none).await;
        stage.settle().await;
    })
    .await;
}
