//! The readers on files that a test writes line by line. tests/gateway/faults has the rest.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::time::{Duration, Instant};

use hypergate_core::lines::Layout;
use hypergate_core::{ByStream, Cause, Height, History, Input, Item, Stream, events};
use tempfile::TempDir;

use super::live::LiveReader;
use super::{FileHistory, Folders};

struct Node {
    folders: Folders,
    _data_dir: TempDir,
}

impl Node {
    fn new(layout: Layout) -> Self {
        let data_dir = TempDir::new().unwrap();
        Self { folders: Folders { data_dir: data_dir.path().into(), layout }, _data_dir: data_dir }
    }

    /// One line for each height. A wrong height has the time of the block that its last two digits name.
    fn write(&self, streams: &[Stream], hour: u32, heights: &[Height]) {
        for &stream in streams {
            let day = self.folders.hourly(stream).join("20260101");
            fs::create_dir_all(&day).unwrap();
            let mut file = OpenOptions::new().create(true).append(true).open(day.join(hour.to_string())).unwrap();
            for height in heights {
                let time = format!("2026-01-01T09:00:{:02}.0", height % 100);
                let envelope = format!(r#""local_time":"{time}","block_time":"{time}","block_number":{height}"#);
                writeln!(file, r#"{{{envelope},"events":[{height}]}}"#).unwrap();
            }
        }
    }

    fn follow(&self, start: Height) -> LiveReader {
        LiveReader::open(&self.folders, ByStream::from_fn(|_| start)).unwrap()
    }

    fn past(&self, stream: Stream, after: Height, through: Height) -> String {
        let items = FileHistory { data_dir: self.folders.data_dir.clone() }.read(&[stream], after, through);
        describe(stream, items.map(Result::unwrap))
    }
}

/// All that it has of the stream, with time enough to leave a file and with no file events.
fn drain(live: &mut LiveReader, stream: Stream) -> String {
    let began = Instant::now();
    let inputs = (0..200).filter_map(|turn| live.poll(began + Duration::from_millis(100 * turn)).unwrap().ok());
    let items = inputs.filter_map(|input| match input {
        Input::Batch(batch) => Some(Item::Batch(batch)),
        Input::Gap(gap) => Some(Item::Gap(gap)),
        _ => None,
    });
    describe(stream, items)
}

fn describe(stream: Stream, items: impl Iterator<Item = Item>) -> String {
    let words = items.filter_map(|item| match item {
        Item::Batch(batch) if batch.stream != stream => None,
        Item::Batch(batch) if events::is_empty(&batch.events) => Some(format!("quiet {}", batch.stamp.height)),
        Item::Batch(batch) => Some(batch.stamp.height.to_string()),
        Item::Gap(gap) if gap.stream != stream => None,
        Item::Gap(gap) if gap.cause == Cause::Unwritten => Some(format!("unwritten after {}", gap.after)),
        Item::Gap(gap) => Some(format!("({}..{})", gap.after, gap.before)),
    });
    words.collect::<Vec<_>>().join(", ")
}

#[test]
fn half_a_block_counts_as_being_written_until_it_is_whole_or_old() {
    let node = Node::new(Layout::ByBlock);
    node.write(&Stream::BOOKS, 9, &[1, 2]);
    let (mut live, began) = (node.follow(1), Instant::now());
    let mut is_being_written_at = |millis| {
        let after = |turns: u64| began + Duration::from_millis(millis + turns);
        (0..20).for_each(|turn| drop(live.poll(after(turn)).unwrap()));
        live.is_being_written(after(20))
    };
    assert!(!is_being_written_at(0));
    node.write(&[Stream::Diffs], 9, &[3]);
    assert_eq!([100, 150].map(&mut is_being_written_at), [true, true]);
    node.write(&[Stream::Statuses], 9, &[3]);
    assert!(!is_being_written_at(200));
    node.write(&[Stream::Diffs], 9, &[4]);
    assert_eq!([300, 1_000].map(is_being_written_at), [true, false]);
}

#[test]
fn clock_jumps_lose_nothing_wherever_the_reader_begins() {
    for layout in [Layout::ByBlock, Layout::Streaming] {
        let node = Node::new(layout);
        node.write(&Stream::BOOKS, 9, &[1, 2, 5, 6, 9, 13, 14]);
        node.write(&Stream::BOOKS, 11, &[3, 4, 10, 11, 12]);
        node.write(&Stream::BOOKS, 12, &[7, 8]);
        for start in 1..13 {
            let expected = (start + 1..=13).map(|height| height.to_string()).collect::<Vec<_>>().join(", ");
            assert_eq!(node.past(Stream::Statuses, start, 13), expected, "{layout:?}");
            let mut live = node.follow(start);
            // As a source does four times a second.
            let look = |_| {
                live.folders_changed(&node.folders);
                drain(&mut live, Stream::Statuses)
            };
            let live = (0..5).map(look).filter(|text| !text.is_empty()).collect::<Vec<_>>().join(", ");
            assert_eq!(live.trim_end_matches(", 14"), expected, "{layout:?}");
        }
    }
}

#[test]
fn fills_in_the_file_of_an_earlier_hour_are_no_quiet_market() {
    let node = Node::new(Layout::Streaming);
    let streams = [Stream::Diffs, Stream::Statuses, Stream::Fills];
    node.write(&streams, 9, &[1]);
    node.write(&streams, 11, &[2]);
    node.write(&Stream::BOOKS, 9, &[3, 4]);
    let mut live = node.follow(1);
    assert_eq!(drain(&mut live, Stream::Fills), "2, quiet 3");
    node.write(&streams, 9, &[5]);
    node.write(&Stream::BOOKS, 9, &[6]);
    assert_eq!(drain(&mut live, Stream::Fills), "5");
}

#[test]
fn a_wrong_height_in_a_quiet_stream_is_a_gap_before_its_block_passes() {
    let node = Node::new(Layout::Streaming);
    node.write(&Stream::BOOKS, 9, &[1, 2, 3, 4]);
    node.write(&[Stream::Fills], 9, &[9_000_003]);
    assert_eq!(drain(&mut node.follow(1), Stream::Fills), "quiet 2, (1..4), quiet 3");
    assert_eq!(node.past(Stream::Fills, 1, 3), "(1..5)");
}

#[test]
fn the_past_ends_where_the_files_do_not_show_a_block_whole() {
    for (layout, statuses, fills) in [
        (Layout::ByBlock, "2, 3", "2, unwritten after 2"),
        (Layout::Streaming, "2, 3, unwritten after 2", "2, unwritten after 2"),
    ] {
        let node = Node::new(layout);
        node.write(&Stream::BOOKS, 9, &[1, 2, 3]);
        node.write(&[Stream::Fills], 9, &[1, 2]);
        assert_eq!([Stream::Statuses, Stream::Fills].map(|stream| node.past(stream, 1, 3)), [statuses, fills]);
    }
}

#[test]
fn streaming_files_that_begin_late_are_a_gap_in_the_fills_too() {
    let node = Node::new(Layout::Streaming);
    node.write(&[Stream::Diffs, Stream::Statuses, Stream::Fills], 9, &[20, 21, 22]);
    assert_eq!(drain(&mut node.follow(10), Stream::Fills), "(10..20), 20, 21");
    let starts = ByStream::from_fn(|stream| if stream == Stream::Fills { 10 } else { 20 });
    assert_eq!(drain(&mut LiveReader::open(&node.folders, starts).unwrap(), Stream::Fills), "(10..20), 20, 21");
}

#[test]
fn a_hole_in_the_statuses_does_not_overtake_the_fills_before_it() {
    let node = Node::new(Layout::Streaming);
    node.write(&Stream::BOOKS, 9, &[1, 2, 3, 4, 5, 105, 106]);
    node.write(&[Stream::Fills], 9, &[1]);
    node.write(&[Stream::Fills], 10, &[3]);
    assert_eq!(drain(&mut node.follow(1), Stream::Fills), "3, (4..105), quiet 105");
}

#[test]
fn diffs_go_ahead_only_of_statuses_that_are_written() {
    let node = Node::new(Layout::ByBlock);
    node.write(&Stream::BOOKS, 9, &[1, 2]);
    let mut live = node.follow(1);
    assert_eq!(drain(&mut live, Stream::Diffs), "2");
    node.write(&[Stream::Diffs], 9, &[3]);
    assert_eq!(drain(&mut live, Stream::Diffs), "");
    node.write(&[Stream::Statuses], 9, &[3]);
    assert_eq!(drain(&mut live, Stream::Diffs), "3");
}

#[test]
fn statuses_that_only_looked_whole_come_later_or_are_a_gap() {
    for (rest, expected) in [([3, 4, 5], "3, 4, 5"), ([4, 5, 5], "(2..4), quiet 3, 4, 5")] {
        let node = Node::new(Layout::ByBlock);
        node.write(&Stream::BOOKS, 9, &[1, 2]);
        let mut live = node.follow(1);
        assert_eq!(drain(&mut live, Stream::Statuses), "2");

        // The node crashed within the statuses of block 3, and began again at block 2.
        node.write(&Stream::BOOKS, 9, &[3]);
        let file = OpenOptions::new().write(true).open(node.folders.hourly(Stream::Statuses).join("20260101/9"));
        file.and_then(|file| file.set_len(file.metadata()?.len() - 4)).unwrap();
        node.write(&Stream::BOOKS, 9, &[2]);
        assert_eq!(drain(&mut live, Stream::Diffs), "3");
        assert!(live.awaits_statuses());

        node.write(&Stream::BOOKS, 9, &rest);
        assert_eq!(drain(&mut live, Stream::Statuses), expected);
        assert!(!live.awaits_statuses());
    }
}
