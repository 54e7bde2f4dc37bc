//! What huge files and stalls cost. The gateway gets a process of its own, so that the kernel can say.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use hypergate::simulator::Stream;

use super::stage::{BOOK_STREAMS, FaultyNode, Stage, in_both_layouts, sleep_ms, unready};
use crate::harness::{Gateway, KEY, Program};

const MB: u64 = 1 << 20;

struct Process(Program);

impl Process {
    async fn start(node: &FaultyNode) -> (Self, Gateway) {
        let on_node = node.flags();
        let serve = ["serve", "--key", KEY, "--listen=127.0.0.1:0", "--max-silence-secs=1"].into_iter();
        let program = Program::start(&serve.chain(on_node.iter().map(String::as_str)).collect::<Vec<_>>(), &[]);
        let address = program.says("listening on ").await.parse().unwrap();
        (Self(program), Gateway::at(address))
    }

    fn figure(&self, file: &str, key: &str) -> u64 {
        let text = fs::read_to_string(format!("/proc/{}/{file}", self.0.id())).unwrap();
        text.split_once(key).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    }

    fn bytes_read(&self) -> u64 {
        self.figure("io", "rchar:")
    }

    /// In the kernel's ticks of 10 ms, so that a busy machine makes no difference.
    fn processor_ticks(&self) -> u64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0.id())).unwrap();
        let after_name = stat.rsplit_once(')').unwrap().1.split_whitespace();
        after_name.skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
    }

    fn peak_bytes(&self) -> u64 {
        self.figure("status", "VmHWM:") << 10
    }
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
        let (process, gateway) = Process::start(&node).await;
        node.run_during(gateway.comes_to_answer("/readyz", 200)).await;
        assert!(process.bytes_read() < 200 * MB, "it read {} bytes", process.bytes_read());
        assert_eq!(node.info.asked().len(), 1);
    })
    .await;
}

#[tokio::test]
async fn the_stream_that_runs_on_in_a_stall_stays_on_disk() {
    in_both_layouts(async |node| {
        let (process, gateway) = Process::start(&node).await;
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
