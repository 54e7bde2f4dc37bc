use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use super::*;
use crate::NodeFiles;

pub fn bytes_under(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| bytes_under(&entry.unwrap().path())).sum(),
        Err(_) => fs::metadata(path).unwrap().len(),
    }
}

#[test]
fn each_block_goes_to_the_file_of_its_hour() {
    let dir = tempfile::tempdir().unwrap();
    let files = NodeFiles::create(dir.path(), Layout::ByBlock).unwrap();
    let mut market = Market::new(&small(1));
    for (time_ms, file) in [(START_MS + HOUR_MS - 1, "20260101/9"), (START_MS + 15 * HOUR_MS, "20260102/0")] {
        let block = market.next_block(time_ms);
        files.write_block(&block).unwrap();
        let written = fs::read(dir.path().join("node_raw_book_diffs_by_block/hourly").join(file)).unwrap();
        assert_eq!(written, block.lines(Stream::BookDiffs, Layout::ByBlock));
    }
}

#[test]
fn the_disk_bound_holds_across_hours_and_days() {
    const MAX_BYTES: u64 = 500_000;
    for layout in Layout::ALL {
        let dir = tempfile::tempdir().unwrap();
        let files = NodeFiles::create(dir.path(), layout).unwrap().with_max_bytes(MAX_BYTES);
        let mut market = Market::new(&small(1));
        for index in 0..400 {
            let time_ms = START_MS + index / 100 * 6 * HOUR_MS + index * BLOCK_MS;
            files.write_block(&market.next_block(time_ms)).unwrap();
            assert!(bytes_under(dir.path()) <= MAX_BYTES);
        }
    }
}

#[test]
fn a_reader_can_finish_a_replaced_file() {
    let dir = tempfile::tempdir().unwrap();
    let files = NodeFiles::create(dir.path(), Layout::ByBlock).unwrap().with_max_bytes(0);
    let blocks = blocks(&mut Market::new(&small(1)), 2);
    let path = files.path(Stream::BookDiffs, START_MS);
    files.write_block(&blocks[0]).unwrap();
    let mut reader = File::open(&path).unwrap();
    files.write_block(&blocks[1]).unwrap();

    let mut drained = Vec::new();
    reader.read_to_end(&mut drained).unwrap();
    assert_eq!(drained, blocks[0].lines(Stream::BookDiffs, Layout::ByBlock));
    assert_eq!(fs::read(&path).unwrap(), blocks[1].lines(Stream::BookDiffs, Layout::ByBlock));
}

#[test]
fn a_replaced_streaming_file_overlaps_the_old_one() {
    let dir = tempfile::tempdir().unwrap();
    let files = NodeFiles::create(dir.path(), Layout::Streaming).unwrap().with_max_bytes(2_000_000);
    let path = files.path(Stream::BookDiffs, START_MS);
    let mut old = Vec::new();
    for block in blocks(&mut Market::new(&small(1)), 300) {
        files.write_block(&block).unwrap();
        let new = fs::read(&path).unwrap_or_default();
        if new.len() < old.len() {
            let overlap = new.strip_suffix(&block.lines(Stream::BookDiffs, Layout::Streaming)[..]).unwrap();
            assert!(old.ends_with(overlap));
            assert!(parse_lines(overlap)[0]["block_number"].as_u64().unwrap() < block.height - 2);
            return;
        }
        old = new;
    }
    panic!("the file was never replaced");
}

#[test]
fn only_the_simulators_own_folder_is_reused() {
    let (own, real) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    NodeFiles::create(own.path(), Layout::ByBlock).unwrap().append(Stream::Fills, START_MS, b"old").unwrap();
    NodeFiles::create(own.path(), Layout::Streaming).unwrap().clear().unwrap();
    assert_eq!(bytes_under(own.path()), 0);

    fs::create_dir(real.path().join("node_fills_streaming")).unwrap();
    let error = NodeFiles::create(real.path(), Layout::ByBlock).unwrap_err();
    assert!(error.to_string().contains("not written by the simulator"));
}
