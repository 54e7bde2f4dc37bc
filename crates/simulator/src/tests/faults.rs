//! Each fault, as the files show it in both layouts.

use std::fs;
use std::sync::Arc;

use clap::ValueEnum;
use tempfile::TempDir;

use super::files::bytes_under;
use super::*;
use crate::faults::schedule::Schedule;
use crate::{Fault, FaultPlan, NodeFiles, Producer, SimulatedNode};

const DURATION_MS: u64 = 20 * BLOCK_MS;

/// Forty healthy blocks, one fault, and ten more healthy blocks.
struct Run {
    layout: Layout,
    files: NodeFiles,
    blocks: Vec<Arc<Block>>,
    /// The index of the first block that the fault touched or delayed.
    first: usize,
    /// The size of each stream's file at the last step of the fault.
    sizes_during: [u64; Stream::ALL.len()],
    _dir: TempDir,
}

impl Run {
    fn both(fault: Fault) -> [Self; 2] {
        Layout::ALL.map(|layout| Self::new(fault, layout))
    }

    fn new(fault: Fault, layout: Layout) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let files = NodeFiles::create(dir.path(), layout).unwrap();
        let mut producer = producer(&files);
        let mut run = Self { layout, files, blocks: Vec::new(), first: 0, sizes_during: Default::default(), _dir: dir };
        let mut healthy_steps = 0;
        for index in 0.. {
            if index == 40 {
                assert!(producer.trigger(fault) && !producer.trigger(fault));
            }
            let step = producer.step(START_MS + index * BLOCK_MS).unwrap();
            if step.began == Some(fault) {
                run.first = run.blocks.len();
            }
            run.blocks.extend(step.block);
            if producer.is_healthy() {
                healthy_steps += 1;
            } else {
                run.sizes_during = Stream::ALL.map(|stream| run.written(stream).len() as u64);
            }
            if healthy_steps == 50 {
                break;
            }
        }
        assert!(run.first >= 40);
        run
    }

    fn written(&self, stream: Stream) -> Vec<u8> {
        fs::read(self.files.path(stream, START_MS)).unwrap_or_default()
    }

    fn lines_of(&self, blocks: &[Arc<Block>], stream: Stream) -> Vec<u8> {
        blocks.iter().flat_map(|block| block.lines(stream, self.layout)).collect()
    }

    fn damaged_streams(&self) -> Vec<Stream> {
        Stream::ALL.into_iter().filter(|&stream| self.written(stream) != self.lines_of(&self.blocks, stream)).collect()
    }

    /// The one line that differs, as it was written and as it should be.
    fn changed_line(&self, stream: Stream) -> (Value, Value) {
        let (written, right) = (parse_lines(&self.written(stream)), parse_lines(&self.lines_of(&self.blocks, stream)));
        assert_eq!(written.len(), right.len());
        let changed: Vec<_> = written.into_iter().zip(right).filter(|(written, right)| written != right).collect();
        let [pair] = changed.try_into().unwrap();
        assert_eq!(pair.1["block_number"], self.blocks[self.first].height);
        pair
    }

    /// The blocks but for a hole that ends with the fifth block that has events of the stream.
    fn around_hole(&self, stream: Stream) -> Vec<Arc<Block>> {
        let last = (self.first..).filter(|&index| self.blocks[index].event_count(stream) > 0).nth(4).unwrap();
        [&self.blocks[..self.first], &self.blocks[last + 1..]].concat()
    }
}

fn producer(files: &NodeFiles) -> Producer {
    Producer::new(SimulatedNode::new(&small(1)), files.clone()).with_fault_duration(Duration::from_millis(DURATION_MS))
}

/// Each event with its height.
fn events_in(lines: &[u8]) -> Vec<(u64, Value)> {
    let numbered = |line: &Value| {
        let height = line["block_number"].as_u64().unwrap();
        Vec::from_iter(items(&line["events"]).iter().map(|event| (height, event.clone())))
    };
    parse_lines(lines).iter().flat_map(numbered).collect()
}

#[test]
fn a_bad_diff_removes_an_unknown_order_of_the_smallest_coin() {
    for run in Run::both(Fault::BadDiff) {
        assert_eq!(run.damaged_streams(), [Stream::BookDiffs]);
        let right = events_in(&run.lines_of(&run.blocks, Stream::BookDiffs));
        let mut written = events_in(&run.written(Stream::BookDiffs));
        let (height, bad) = written.remove(written.iter().position(|event| !right.contains(event)).unwrap());
        assert_eq!(written, right);
        assert_eq!(height, run.blocks[run.first].height);
        assert!(bad["coin"] == "@107" && bad["raw_book_diff"] == "remove");
        let at_first = Market::new(&small(1)).resting("@107").concat();
        assert!(at_first.iter().all(|entry| entry[1]["oid"] != bad["oid"]));
        assert!(right.iter().all(|(_, diff)| diff["oid"] != bad["oid"]));
    }
}

#[test]
fn missing_blocks_are_in_no_stream() {
    for run in Run::both(Fault::MissingBlocks) {
        for stream in Stream::ALL {
            assert!(run.written(stream) == run.lines_of(&run.around_hole(Stream::BookDiffs), stream));
        }
    }
}

#[test]
fn missing_fills_spare_the_other_streams() {
    for run in Run::both(Fault::MissingFills) {
        assert_eq!(run.damaged_streams(), [Stream::Fills]);
        assert!(run.written(Stream::Fills) == run.lines_of(&run.around_hole(Stream::Fills), Stream::Fills));
    }
}

#[test]
fn a_wrong_height_is_on_one_line_of_fills() {
    for run in Run::both(Fault::WrongHeight) {
        assert_eq!(run.damaged_streams(), [Stream::Fills]);
        let (written, right) = run.changed_line(Stream::Fills);
        assert!(written["block_number"].as_u64().unwrap() > 1_000_000_000);
        assert!(written["events"] == right["events"] && !items(&right["events"]).is_empty());
    }
}

#[test]
fn a_malformed_event_has_good_neighbours() {
    for run in Run::both(Fault::MalformedEvent) {
        assert_eq!(run.damaged_streams(), [Stream::Fills]);
        assert!(run.blocks[run.first].event_count(Stream::Fills) > 1);
        let (mut written, right) = run.changed_line(Stream::Fills);
        let price = &mut written["events"][0][1]["px"];
        assert!(price.as_str().unwrap().parse::<Decimal>().is_err());
        *price = right["events"][0][1]["px"].clone();
        assert_eq!(written, right);
    }
}

#[test]
fn a_clock_jump_writes_to_a_later_file_and_returns() {
    for run in Run::both(Fault::ClockJump) {
        let (before, rest) = run.blocks.split_at(run.first);
        let (during, after) = rest.split_at(20);
        for stream in [Stream::Fills, Stream::BookDiffs, Stream::OrderStatuses] {
            assert!(run.written(stream) == run.lines_of(&[before, after].concat(), stream));
            let later = fs::read(run.files.path(stream, START_MS + 2 * HOUR_MS)).unwrap();
            assert_eq!(events_in(&later), events_in(&run.lines_of(during, stream)));
            for line in parse_lines(&later) {
                let hour = |key: &str| line[key].as_str().unwrap()[11..13].to_owned();
                assert_eq!([hour("block_time"), hour("local_time")], ["09", "11"]);
            }
        }
    }
}

#[test]
fn a_stall_delays_blocks_and_loses_none() {
    for run in Run::both(Fault::Stall) {
        assert_eq!(run.damaged_streams(), []);
        let (last, next) = (&run.blocks[run.first - 1], &run.blocks[run.first]);
        assert_eq!((next.height - last.height, next.time_ms - last.time_ms), (1, BLOCK_MS + DURATION_MS));
    }
}

#[test]
fn stalled_fills_come_late_and_whole() {
    for run in Run::both(Fault::FillsStall) {
        assert_eq!(run.damaged_streams(), []);
        for (stream, blocks) in [(Stream::Fills, run.first), (Stream::BookDiffs, run.first + 20)] {
            assert_eq!(run.sizes_during[stream as usize], run.lines_of(&run.blocks[..blocks], stream).len() as u64);
        }
    }
}

#[test]
fn a_restart_writes_recent_blocks_again() {
    for run in Run::both(Fault::Restart) {
        let repeated = [&run.blocks[..run.first], &run.blocks[run.first - 25..]].concat();
        for stream in Stream::ALL {
            assert_eq!(events_in(&run.written(stream)), events_in(&run.lines_of(&repeated, stream)));
        }
    }
}

#[test]
fn a_crash_leaves_half_a_line_and_loses_no_block() {
    for run in Run::both(Fault::Crash) {
        let diffs = run.written(Stream::BookDiffs);
        let (before, after) = diffs.split_at(run.sizes_during[Stream::BookDiffs as usize] as usize);
        assert!(run.lines_of(&run.blocks[..=run.first], Stream::BookDiffs).starts_with(before));
        let half_line = before.rsplit(|&byte| byte == b'\n').next().unwrap();
        assert!(!half_line.is_empty() && serde_json::from_slice::<Value>(half_line).is_err());
        assert_eq!(events_in(after), events_in(&run.lines_of(&run.blocks[run.first - 24..], Stream::BookDiffs)));
    }
}

#[test]
fn faults_take_turns_with_healthy_time_between_and_keep_the_disk_bound() {
    const MAX_BYTES: u64 = 2_000_000;
    let faults = Fault::value_variants().to_vec();
    let plan = FaultPlan { faults: faults.clone(), interval: Duration::from_secs(1), ..FaultPlan::default() };
    let dir = tempfile::tempdir().unwrap();
    let files = NodeFiles::create(dir.path(), Layout::ByBlock).unwrap().with_max_bytes(MAX_BYTES);
    let (mut producer, mut schedule) = (producer(&files), Schedule::new(&plan));
    let (mut began, mut last_faulty_ms) = (Vec::new(), 0);
    let start_ms = START_MS + HOUR_MS - 500 * BLOCK_MS;
    for time_ms in (0..1_000).map(|index| start_ms + index * BLOCK_MS) {
        if let Some(fault) = schedule.due(time_ms, producer.is_healthy()) {
            assert!(time_ms - last_faulty_ms >= 1_000 && producer.trigger(fault));
        }
        if !producer.is_healthy() {
            last_faulty_ms = time_ms;
        }
        began.extend(producer.step(time_ms).unwrap().began);
        assert!(bytes_under(dir.path()) <= MAX_BYTES);
    }
    assert!(began.starts_with(&faults.repeat(2)), "{began:?}");
}

#[test]
fn a_bounded_folder_keeps_both_files_of_a_clock_jump() {
    let dir = tempfile::tempdir().unwrap();
    let files = NodeFiles::create(dir.path(), Layout::ByBlock).unwrap().with_max_bytes(1 << 30);
    let mut producer = producer(&files);
    for index in 0..50 {
        assert!(index != 10 || producer.trigger(Fault::ClockJump));
        producer.step(START_MS + index * BLOCK_MS).unwrap();
    }
    let line_count = |time_ms| parse_lines(&fs::read(files.path(Stream::Fills, time_ms)).unwrap()).len();
    assert_eq!([START_MS, START_MS + 2 * HOUR_MS].map(line_count), [30, 20]);
}
