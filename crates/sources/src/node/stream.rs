//! Feeds one stream's files to an assembler.

use std::time::{Duration, Instant};

use hypergate_core::lines::{BatchAssembler, Layout};
use hypergate_core::{Height, Stream};

use super::folders::Folders;
use super::seek::seek;
use super::tail::{Read, Tail};
use crate::error::{Error, Result};

/// How long the old file must be quiet before it is left, unless the next one is known to follow on from it.
pub const HOUR_GRACE: Duration = Duration::from_millis(500);
/// Skipping repeats can go on for gigabytes, and the book thread has requests to serve meanwhile.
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
    layout: Layout,
    grace: Duration,
    lingering_since: Option<Instant>,
}

impl StreamReader {
    /// Starts shortly before the first line above `start`.
    pub fn open(folders: &Folders, stream: Stream, start: Height, grace: Duration) -> Result<Self> {
        let files = folders.files(stream);
        let (index, offset) = seek(&files, start);
        let place = files.into_iter().nth(index).map(|file| (file, offset));
        let tail = Tail::new(folders.hourly(stream), place).map_err(Error::Files)?;
        Ok(Self { tail, layout: folders.layout, grace, lingering_since: None })
    }

    pub fn folders_changed(&mut self) {
        self.tail.folders_changed();
    }

    pub fn is_mid_line(&self) -> bool {
        self.tail.is_mid_line()
    }

    /// Reads no further than the next batch, so a stream that runs ahead of another costs no memory.
    pub fn advance(&mut self, batches: &mut BatchAssembler, now: Instant) -> Result<Progress> {
        let mut bytes = 0;
        // `now` is from before the reads below. So if they find nothing, the file was quiet at least until then.
        let mut has_lingered = self.lingering_since.is_some_and(|since| now - since >= self.grace);
        while batches.peek().is_none() {
            match self.tail.read().map_err(Error::Files)? {
                Read::Line(line) => {
                    bytes += line.len();
                    self.lingering_since = None;
                    has_lingered = false;
                    batches.push(line);
                }
                Read::Missed(cause) => batches.missed(cause),
                Read::Progress => return Ok(Progress::Busy),
                Read::Drained => return Ok(self.change_file(batches, has_lingered, now)),
            }
            if bytes > MAX_BYTES_PER_TURN && batches.peek().is_none() {
                return Ok(Progress::Busy);
            }
        }
        Ok(Progress::Ready)
    }

    fn change_file(&mut self, batches: &mut BatchAssembler, has_lingered: bool, now: Instant) -> Progress {
        let Some(successor) = self.tail.successor() else { return Progress::Drained };
        let follows_on = successor.first_height.is_some_and(|first| first <= batches.highest_seen().saturating_add(1));
        // Heights cannot show that the old hour has got all the lines of its last `streaming` block.
        let may_grow = !follows_on || self.layout == Layout::Streaming && !successor.has_same_name;
        if may_grow && batches.first_seen().is_some() {
            if !has_lingered {
                self.lingering_since.get_or_insert(now);
                return Progress::Lingering;
            }
            if successor.has_same_name {
                batches.missed("a file was replaced by one that starts later");
            }
        }
        self.lingering_since = None;
        self.tail.switch();
        Progress::Busy
    }
}
