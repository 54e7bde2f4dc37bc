//! One stream's batches, from its files.

use std::io;
use std::time::{Duration, Instant};

use super::assembler::Assembler;
use super::folders::{Folders, Layout};
use super::seek::seek;
use super::tail::{Read, Tail};
use crate::domain::{Height, Stream};

/// How long the old file must be quiet before it is left, unless the next one is known to follow on from it.
pub const HOUR_GRACE: Duration = Duration::from_millis(500);
/// Skipping repeats can go on for gigabytes, and the engine has requests to serve meanwhile.
const MAX_BYTES_PER_TURN: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    /// A batch is ready.
    Ready,
    /// Every file has been read to its end.
    Drained,
    /// A later file has data, but this one may not be finished.
    Lingering,
    /// There is more to read.
    Busy,
}

pub struct StreamReader {
    tail: Tail,
    pub batches: Assembler,
    layout: Layout,
    grace: Duration,
    lingering_since: Option<Instant>,
}

impl StreamReader {
    /// Reads the batches above `start`.
    pub fn open(folders: &Folders, stream: Stream, start: Height, grace: Duration) -> io::Result<Self> {
        let tail = Tail::new(folders.hourly(stream), seek(folders.files(stream), start))?;
        let layout = folders.layout;
        Ok(Self { tail, batches: Assembler::new(stream, layout, start), layout, grace, lingering_since: None })
    }

    pub fn folders_changed(&mut self) {
        self.tail.folders_changed();
    }

    pub fn is_mid_line(&self) -> bool {
        self.tail.is_mid_line()
    }

    /// Reads no further than the next batch, so a stream that runs ahead of another costs no memory.
    pub fn advance(&mut self) -> io::Result<Progress> {
        let mut bytes = 0;
        // The clock comes before the file: this thread may be held up after its last read, while the file grows.
        let mut has_lingered = self.lingering_since.is_some_and(|since| since.elapsed() >= self.grace);
        while self.batches.ready.is_empty() {
            match self.tail.read()? {
                Read::Line(line) => {
                    bytes += line.len();
                    (self.lingering_since, has_lingered) = (None, false);
                    self.batches.push(line);
                }
                Read::Missed(cause) => self.batches.missed(cause),
                Read::Progress => return Ok(Progress::Busy),
                Read::Drained => return Ok(self.change_file(has_lingered)),
            }
            if bytes > MAX_BYTES_PER_TURN && self.batches.ready.is_empty() {
                return Ok(Progress::Busy);
            }
        }
        Ok(Progress::Ready)
    }

    fn change_file(&mut self, has_lingered: bool) -> Progress {
        let Some(successor) = self.tail.successor() else { return Progress::Drained };
        let follows_on =
            successor.first_height.is_some_and(|first| first <= self.batches.highest_seen.saturating_add(1));
        let has_begun = self.batches.first_seen.is_some();
        // Heights cannot show that the old hour has got all the lines of its last `streaming` block.
        let may_grow = !follows_on || self.layout == Layout::Streaming && !successor.has_same_name;
        if may_grow && has_begun {
            if !has_lingered {
                self.lingering_since.get_or_insert_with(Instant::now);
                return Progress::Lingering;
            }
            if successor.has_same_name {
                self.batches.missed("a file was replaced by one that starts later");
            }
        }
        self.lingering_since = None;
        self.tail.switch();
        Progress::Busy
    }
}
