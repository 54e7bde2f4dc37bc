//! Finds a height in the files without reading them.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use hypergate_core::{Height, Stamp, parse_time};
use memchr::memmem;

const CHUNK: u64 = 64 << 10;
/// A line's envelope lies within this many bytes of its start.
const HEAD: u64 = 512;
const MAX_BACKWARD_SEARCH: u64 = 64 << 20;
const HEIGHT_KEY: &[u8] = br#""block_number":"#;
const TIME_KEY: &[u8] = br#""block_time":"#;

/// Where to start reading for the blocks above `height`: an index into `files`, which are oldest first, and an offset.
///
/// That is shortly before a place where the heights pass `height`. A node repeats blocks after a restart, so there may
/// be several such places, and any will do. If every line is above `height`, it is the start of the oldest file.
pub fn seek(files: &[impl AsRef<Path>], height: Height) -> (usize, u64) {
    let found = files.iter().enumerate().rev().find_map(|(index, path)| {
        let file = File::open(path).ok()?;
        first_height(&file).filter(|&first| first <= height)?;
        Some((index, bisect(&file, height)))
    });
    found.unwrap_or_default()
}

fn bisect(file: &File, height: Height) -> u64 {
    let (mut low, mut high) = (0, file.metadata().map_or(0, |metadata| metadata.len()));
    while high - low > CHUNK {
        let middle = u64::midpoint(low, high);
        match next_line(file, middle, high) {
            Some(start) if height_at(file, start).is_some_and(|found| found <= height) => low = start,
            _ => high = middle,
        }
    }
    low
}

pub fn first_height(file: &File) -> Option<Height> {
    height_at(file, 0).or_else(|| height_at(file, next_line(file, 0, MAX_BACKWARD_SEARCH)?))
}

/// The block of the file's last line, even if that is not whole yet.
pub fn newest_stamp(path: &Path) -> Option<Stamp> {
    let file = File::open(path).ok()?;
    let length = file.metadata().ok()?.len();
    let ends = (length.saturating_sub(MAX_BACKWARD_SEARCH)..=length).rev().step_by(CHUNK as usize);
    ends.filter(|&end| end > 0).find_map(|end| {
        let chunk = read(&file, end.saturating_sub(CHUNK), end.min(CHUNK) + HEAD);
        memmem::rfind_iter(&chunk, TIME_KEY).find_map(|at| {
            let time = chunk[at + TIME_KEY.len()..].split(|&byte| byte == b'"').nth(1)?;
            Some(Stamp { time: parse_time(time)?, height: height_in(&chunk[at..])? })
        })
    })
}

/// The start of the first line between the two offsets.
fn next_line(file: &File, from: u64, to: u64) -> Option<u64> {
    let mut offsets = (from..to).step_by(CHUNK as usize).map(|offset| (offset, read(file, offset, CHUNK)));
    let newline = offsets.find_map(|(offset, chunk)| match memchr::memchr(b'\n', &chunk) {
        Some(at) => Some(Some(offset + at as u64)),
        None => chunk.is_empty().then_some(None),
    });
    newline.flatten().map(|at| at + 1).filter(|&start| start < to)
}

fn height_at(file: &File, line_start: u64) -> Option<Height> {
    height_in(&read(file, line_start, HEAD))
}

fn height_in(text: &[u8]) -> Option<Height> {
    let value = text[memmem::find(text, HEIGHT_KEY)? + HEIGHT_KEY.len()..].trim_ascii_start();
    let end = value.iter().position(|byte| !byte.is_ascii_digit())?;
    // A torn line can end in mid-number.
    matches!(value[end], b',' | b'}').then(|| str::from_utf8(&value[..end]).ok()?.parse().ok())?
}

fn read(file: &File, offset: u64, length: u64) -> Vec<u8> {
    let mut bytes = vec![0; length as usize];
    let read = file.read_at(&mut bytes, offset).unwrap_or(0);
    bytes.truncate(read);
    bytes
}
