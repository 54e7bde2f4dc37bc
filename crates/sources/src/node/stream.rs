//! Feeds one stream's files to an assembler.

use std::io;
use std::time::{Duration, Instant};

use bytes::Bytes;
use hypergate_core::events::Line;
use hypergate_core::lines::{BatchAssembler, Layout};
use hypergate_core::{Height, Stamp, Stream};

use super::folders::{Folders, HourFile};
use super::seek::seek;
use super::tail::{Read, Tail};
use crate::error::{Error, Result};

/// How long the old file must be quiet before it is left, unless the next one is known to follow on from it.
pub const HOUR_GRACE: Duration = Duration::from_millis(500);
/// Skipping repeats can go on for gigabytes, and the book thread has requests to serve meanwhile.
const MAX_BYTES_PER_TURN: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    /// A batch or a gap is ready.
    Ready,
    /// Every file has been read to its end.
    Drained,
    /// Another file has data, but this one may not be finished.
    Lingering,
    /// There is more to read.
    Busy,
}

pub struct StreamReader {
    tail: Tail,
    layout: Layout,
    grace: Duration,
    lingering_since: Option<Instant>,
    /// A line that was taken from the file, and that an error kept from the assembler.
    kept: Option<Bytes>,
}

impl StreamReader {
    /// Starts shortly before the first line above `start`.
    pub fn open(folders: &Folders, stream: Stream, start: Height, grace: Duration) -> Result<Self> {
        let tail = Tail::new(folders.hourly(stream), seek(&folders.files(stream), start)).map_err(Error::Files)?;
        Ok(Self { tail, layout: folders.layout, grace, lingering_since: None, kept: None })
    }

    pub fn folders_changed(&mut self) {
        self.tail.folders_changed();
    }

    pub fn expect_other_file(&mut self) {
        self.tail.expect_other_file();
    }

    pub fn hour(&self) -> Option<&HourFile> {
        self.tail.hour()
    }

    pub fn is_mid_line(&self) -> bool {
        self.tail.is_mid_line()
    }

    /// See [`Tail::peek_height`].
    pub fn peek_height(&self) -> Option<Height> {
        self.tail.peek_height().filter(|_| self.kept.is_none())
    }

    /// Reads no further than the next batch, so a stream that runs ahead of another costs no memory. An error loses
    /// nothing, and it can be called again.
    pub fn advance(&mut self, batches: &mut BatchAssembler, now: Instant) -> Result<Progress> {
        self.read(batches, now).map_err(Error::Files)
    }

    fn read(&mut self, batches: &mut BatchAssembler, now: Instant) -> io::Result<Progress> {
        let mut bytes = 0;
        // `now` is from before the reads below. So if they find nothing, the file was quiet at least until then.
        let mut has_lingered = self.lingering_since.is_some_and(|since| now - since >= self.grace);
        while !batches.is_ready() {
            let read = match self.kept.take() {
                Some(line) => Read::Line(line),
                None => self.tail.read(batches.position(), now)?,
            };
            match read {
                Read::Line(line) => {
                    bytes += line.len();
                    self.lingering_since = None;
                    has_lingered = false;
                    if !self.detours(&line, batches).inspect_err(|_| self.kept = Some(line.clone()))? {
                        batches.push(line);
                    }
                }
                Read::Missed(cause) => batches.missed(cause),
                Read::Late(height) => batches.came_late(height),
                Read::Progress => return Ok(Progress::Busy),
                Read::Drained => return self.change_file(batches, has_lingered, now),
            }
            if bytes > MAX_BYTES_PER_TURN && !batches.is_ready() {
                return Ok(Progress::Busy);
            }
        }
        Ok(Progress::Ready)
    }

    /// If `line` skips heights that another file has, reading goes on there first.
    fn detours(&mut self, line: &[u8], batches: &BatchAssembler) -> io::Result<bool> {
        let position = batches.position();
        let skipping = Line::parse(line).filter(|line| line.height.saturating_sub(position) > 1);
        let Some(Stamp { height, .. }) = skipping.and_then(|line| line.stamp()).filter(|&it| batches.is_plausible(it))
        else {
            return Ok(false);
        };
        self.tail.look_back(position)?;
        let has_skipped_ones = matches!(self.tail.successor(), Some((Some(next), false)) if next < height);
        if has_skipped_ones {
            self.tail.switch_before(line)?;
        }
        Ok(has_skipped_ones)
    }

    fn change_file(&mut self, batches: &mut BatchAssembler, has_lingered: bool, now: Instant) -> io::Result<Progress> {
        let position = batches.position();
        let follows_on = |next: Option<Height>| next.is_some_and(|next| next <= position.saturating_add(1));
        if self.tail.successor().is_some_and(|(next, _)| !follows_on(next)) || self.grace.is_zero() {
            self.tail.look_back(position)?;
        }
        let Some((next, has_same_name)) = self.tail.successor() else { return Ok(Progress::Drained) };
        // Heights cannot show that the old hour has got all the lines of its last `streaming` block.
        let may_grow = !follows_on(next) || self.layout == Layout::Streaming && !has_same_name;
        if may_grow && batches.first_seen().is_some() {
            if !has_lingered {
                self.lingering_since.get_or_insert(now);
                return Ok(Progress::Lingering);
            }
            if has_same_name {
                batches.missed("a file was replaced by one that starts later");
            }
        }
        self.lingering_since = None;
        self.tail.switch()?;
        Ok(Progress::Busy)
    }
}
