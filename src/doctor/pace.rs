//! Watches the files grow: whether they do, how evenly, and how far behind the clock.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use hypergate_core::{Height, Stream};
use hypergate_sources::node::Folders;

use super::report::Report;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);
/// A node that is not buffering has written its next block well before this many samples have passed.
const LONG_REST: u32 = 25;
const BURST_BLOCKS: u64 = 4;
const MAX_LAG: Duration = Duration::from_secs(5);

/// Where a stream's files end.
#[derive(PartialEq, Eq)]
struct End {
    path: PathBuf,
    length: u64,
    is_mid_line: bool,
}

impl End {
    fn of(folders: &Folders, stream: Stream) -> Option<Self> {
        let path = folders.files(stream).pop()?.path;
        let (file, mut last) = (File::open(&path).ok()?, [0]);
        let length = file.metadata().ok()?.len();
        file.read_exact_at(&mut last, length.checked_sub(1)?).ok()?;
        Some(Self { path, length, is_mid_line: last != *b"\n" })
    }
}

/// What one stream did between samples.
#[derive(Default)]
struct Growth {
    end: Option<End>,
    height: Option<Height>,
    /// Samples since the last write.
    rest: u32,
    writes: u32,
    /// Writes that came after a rest in mid-line, or brought many blocks after a long one.
    held_back: u32,
}

impl Growth {
    fn sample(&mut self, folders: &Folders, stream: Stream) {
        let end = End::of(folders, stream);
        if end.is_none() || end == self.end {
            self.rest += 1;
            return;
        }
        let height = folders.newest(stream).map(|stamp| stamp.height);
        if let Some(before) = &self.end {
            let blocks = height.zip(self.height).map_or(0, |(now, before)| now.saturating_sub(before));
            let is_burst = Stream::BOOKS.contains(&stream) && self.rest >= LONG_REST && blocks >= BURST_BLOCKS;
            self.writes += 1;
            self.held_back += u32::from(is_burst || before.is_mid_line && self.rest > 0);
        }
        (self.end, self.height, self.rest) = (end, height, 0);
    }

    fn is_buffered(&self) -> bool {
        self.held_back >= 2 && self.held_back * 2 > self.writes
    }
}

pub fn check(folders: &Folders, watch: Duration, report: &Report) {
    let (began, first) = (Instant::now(), folders.newest(Stream::Diffs));
    let mut streams = Stream::ALL.map(|stream| (stream, Growth::default()));
    while began.elapsed() < watch {
        streams.iter_mut().for_each(|(stream, growth)| growth.sample(folders, *stream));
        thread::sleep(SAMPLE_INTERVAL);
    }
    let (Some(first), Some(last)) = (first, folders.newest(Stream::Diffs)) else { return };
    let lag = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(Duration::from_millis(last.time));

    if first == last {
        let finding = format!("none came in {} s, and the last is {} s old", watch.as_secs(), lag.as_secs());
        return report.fail("blocks", finding, "see that the node is running and in sync, and writes to this folder");
    }
    report.ok("blocks", format!("from {} to {} in {} s", first.height, last.height, watch.as_secs()));
    match streams.iter().find(|(_, growth)| growth.is_buffered()) {
        Some((stream, _)) => report.warn(
            "buffering",
            format!("{} is written late and in bursts", stream.folder()),
            "restart the node with --disable-output-file-buffering",
        ),
        None => report.ok("buffering", "none seen"),
    }
    if lag <= MAX_LAG {
        return report.ok("lag", format!("the node is {} ms behind the clock", lag.as_millis()));
    }
    let remedy = "let it catch up; if it does not, check this clock, and the node's processor, disk and peers";
    report.warn("lag", format!("the node is {} s behind the clock", lag.as_secs()), remedy);
}
