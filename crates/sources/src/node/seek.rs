//! Finds a height in the files without reading them.

use std::cmp::Reverse;
use std::fs::File;
use std::iter;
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

/// How many of the files that begin early enough are compared. Their names follow the node's clock, which can be wrong.
const FILES_COMPARED: usize = 8;
/// A line that is further than this above the height sought counts only if the next goes on from it.
const FAR: Height = 1_000;

/// Where to start reading for the blocks above some height.
pub struct Place<F> {
    pub file: F,
    pub offset: u64,
    /// The file that begins next before it. If the node's clock jumped, the heights go on there.
    pub before: Option<F>,
}

/// Finds a place shortly before the heights pass `height`. A node repeats blocks after a restart, so there may be
/// several, and any will do. If every line is above `height`, it is the start of the first of `files`.
pub fn seek<F: AsRef<Path> + Clone>(files: &[F], height: Height) -> Option<Place<F>> {
    let early_enough = files.iter().rev().filter_map(|path| {
        let file = File::open(path).ok()?;
        Some((first_height(&file).filter(|&first| first <= height)?, path, file))
    });
    let mut found: Vec<_> = early_enough.take(FILES_COMPARED).collect();
    found.sort_by_key(|&(first, ..)| Reverse(first));
    let newest = |path: &F| newest_stamp(path.as_ref()).map_or(0, |stamp| stamp.height);
    // A file that a wrong clock named begins late, and yet ends early.
    let reaching = (0..found.len()).find(|&at| newest(found[at].1) >= height);
    let Some(at) = reaching.or_else(|| (0..found.len()).rev().max_by_key(|&at| newest(found[at].1))) else {
        return Some(Place { file: files.first()?.clone(), offset: 0, before: None });
    };
    let ((_, path, file), before) = (&found[at], found.get(at + 1).map(|&(_, path, _)| path.clone()));
    Some(Place { file: F::clone(path), offset: bisect(file, height), before })
}

/// The offset and height of a line past `from` where the heights reach `height`. If the line before it has a wrong
/// number, the offset is that one's, so that the reader reports the loss.
pub fn first_line_from(file: &File, from: u64, height: Height) -> Option<(u64, Height)> {
    let length = file.metadata().ok()?.len();
    let start = from.max(bisect(file, height.saturating_sub(1)));
    let starts = iter::successors(Some(start), |&start| next_line(file, start, length));
    let mut lines = starts.filter_map(|start| Some((start, height_at(file, start)?))).peekable();
    let mut misnumbered = None;
    loop {
        let (start, found) = lines.next()?;
        let is_misnumbered = found.saturating_sub(height) > FAR && lines.peek().is_none_or(|&(_, next)| next < found);
        if found >= height && !is_misnumbered {
            return Some((misnumbered.unwrap_or(start), found));
        }
        misnumbered = is_misnumbered.then_some(start);
    }
}

pub fn ends_a_line(file: &File, offset: u64) -> bool {
    read(file, offset.saturating_sub(1), 1) == b"\n"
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
    height_from(file, 0)
}

/// Of the line at `offset`, or of the next one if that is torn.
pub fn height_from(file: &File, offset: u64) -> Option<Height> {
    height_at(file, offset).or_else(|| height_at(file, next_line(file, offset, offset + MAX_BACKWARD_SEARCH)?))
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
            Some(Stamp::new(height_in(&chunk[at..])?, parse_time(time)?))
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

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_misnumbered_line_is_not_passed_over() {
        let lines = [7, 9_000_008, 9].map(|height| format!("{{\"block_number\":{height},\"events\":[]}}\n"));
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(lines.concat().as_bytes()).unwrap();
        assert_eq!(first_line_from(&file, 0, 8), Some((lines[0].len() as u64, 9)));
    }
}
