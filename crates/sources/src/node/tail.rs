//! One stream's lines, across hours and replaced files.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use hypergate_core::Height;
use hypergate_core::events::Line;

use super::buffers::Buffers;
use super::folders::HourFile;
use super::seek::Place;
use super::successor::{Bookmark, Reach, Successor, Successors};

/// An open file that was deleted keeps its disk space. It is closed when it has been quiet for this long.
const DELETED_PATIENCE: Duration = Duration::from_secs(3);
/// The largest known line, the hourly funding, is 44 MB.
const MAX_LINE_BYTES: usize = 256 << 20;

const KEPT_BUFFER_BYTES: usize = 8 << 20;
const FINGERPRINT_BYTES: usize = 64;
/// A line's envelope is shorter than this.
const HEAD_BYTES: usize = 256;

pub enum Read {
    /// With its newline.
    Line(Bytes),
    /// Got more of a line, but not its end.
    Progress,
    /// At the end of the current file.
    Drained,
    /// Lines may have been missed, for this reason.
    Missed(&'static str),
    /// An earlier file has got lines from this block on.
    Late(Height),
}

struct OpenFile {
    file: File,
    inode: u64,
    offset: u64,
    /// The bytes before `offset`. If they change, the file was rewritten in place.
    fingerprint: Vec<u8>,
}

impl OpenFile {
    fn open(hour: &HourFile, offset: u64) -> io::Result<Self> {
        let file = File::open(hour)?;
        Ok(Self { inode: file.metadata()?.ino(), file, offset, fingerprint: Vec::new() })
    }

    fn is_spent(&self) -> bool {
        self.file.metadata().is_ok_and(|metadata| metadata.nlink() == 0 && metadata.len() == self.offset)
    }

    fn length(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn is_rewritten(&self, length: u64) -> bool {
        let mut now = [0; FINGERPRINT_BYTES];
        let now = &mut now[..self.fingerprint.len()];
        length < self.offset
            || self.file.read_exact_at(now, self.offset - now.len() as u64).is_err()
            || *now != self.fingerprint
    }
}

pub struct Tail {
    /// The file that is being read. `current` is `None` if that was deleted.
    hour: Option<HourFile>,
    current: Option<OpenFile>,
    successors: Successors,
    successor: Option<Successor>,
    /// Set by a change in the folders, and for as long as a later file exists but is empty.
    should_look: bool,
    expects_other_file: bool,
    /// How far the last look reached, unless the file has been read since.
    looked: Reach,
    /// Set if nothing was read since this look.
    quiet_since: Option<Instant>,
    buffer: BytesMut,
    buffers: Buffers,
    /// How much of the buffer is known to hold no newline.
    searched: usize,
    is_oversized: bool,
}

impl Tail {
    /// With no `start`, it begins at the first file to appear.
    pub fn new(hourly: PathBuf, start: Option<Place<HourFile>>) -> io::Result<Self> {
        Ok(Self {
            current: start.as_ref().map(|place| OpenFile::open(&place.file, place.offset)).transpose()?,
            hour: start.as_ref().map(|place| place.file.clone()),
            successors: Successors::new(hourly, start.and_then(|place| place.before)),
            successor: None,
            should_look: true,
            expects_other_file: false,
            looked: Reach::Later,
            quiet_since: None,
            buffer: BytesMut::new(),
            buffers: Buffers::default(),
            searched: 0,
            is_oversized: false,
        })
    }

    pub fn folders_changed(&mut self) {
        self.should_look = true;
    }

    /// The next look takes in all recent files.
    pub fn expect_other_file(&mut self) {
        (self.should_look, self.expects_other_file) = (true, true);
    }

    /// The file that is being read.
    pub fn hour(&self) -> Option<&HourFile> {
        self.hour.as_ref()
    }

    pub fn is_mid_line(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// The block of the next line, if all of that has been written and none has been read. It reads only the line's
    /// start and the file's end.
    pub fn peek_height(&self) -> Option<Height> {
        let current = self.current.as_ref().filter(|_| self.buffer.is_empty())?;
        let length = current.length().ok().filter(|&length| length > current.offset)?;
        let (mut head, mut last) = ([0; HEAD_BYTES], [0]);
        current.file.read_exact_at(&mut last, length - 1).ok().filter(|()| last == *b"\n")?;
        let read = current.file.read_at(&mut head, current.offset).ok()?;
        Some(Line::parse(&head[..read])?.height)
    }

    /// Reads the file at most once, for a reader who needs the lines from block `position` on.
    pub fn read(&mut self, position: Height, now: Instant) -> io::Result<Read> {
        if let Some(line) = self.split_line() {
            return Ok(Read::Line(line));
        }
        // The successor is looked for before the read. `Drained` then means that this file had nothing more at a time
        // when the next one had already begun.
        if self.should_look
            && let Some(height) = self.look(position, now)?
        {
            return Ok(Read::Late(height));
        }
        let Some(current) = &mut self.current else { return Ok(Read::Drained) };
        let length = current.length()?;
        if length == current.offset {
            return Ok(Read::Drained);
        }
        (self.quiet_since, self.looked) = (None, Reach::Later);
        if current.is_rewritten(length) {
            (current.offset, current.fingerprint, self.buffer, self.searched) = Default::default();
            return Ok(Read::Missed("a file was cut short"));
        }

        let (start, available) = (self.buffer.len(), usize::try_from(length - current.offset).unwrap_or(usize::MAX));
        if start >= MAX_LINE_BYTES {
            (self.buffer, self.searched) = Default::default();
            return Ok(Read::Missed("a line is longer than 256 MB"));
        }
        if start > KEPT_BUFFER_BYTES / 2 && !self.is_oversized {
            // Growing by steps would copy a long line again and again.
            self.buffer.reserve(available.min(MAX_LINE_BYTES / 4));
            self.is_oversized = true;
        }
        let more = self.buffers.make_room(&mut self.buffer, available);
        self.buffer.resize(start + more, 0);
        let read = current.file.read_at(&mut self.buffer[start..], current.offset);
        self.buffer.truncate(start + read.as_ref().map_or(0, |&read| read));
        current.offset += read? as u64;
        current.fingerprint.clear();
        current.fingerprint.extend(&self.buffer[start.max(self.buffer.len().saturating_sub(FINGERPRINT_BYTES))..]);
        Ok(self.split_line().map_or(Read::Progress, Read::Line))
    }

    fn split_line(&mut self) -> Option<Bytes> {
        let Some(newline) = memchr::memchr(b'\n', &self.buffer[self.searched..]) else {
            self.searched = self.buffer.len();
            return None;
        };
        let line = self.buffer.split_to(std::mem::take(&mut self.searched) + newline + 1).freeze();
        if std::mem::take(&mut self.is_oversized) {
            self.buffer = BytesMut::from(&self.buffer[..]);
        }
        Some(line)
    }

    /// Looks for a successor, and lets go of a deleted file. Returns the height of any late lines.
    fn look(&mut self, position: Height, now: Instant) -> io::Result<Option<Height>> {
        let quiet_for = now - *self.quiet_since.get_or_insert(now);
        self.looked = if quiet_for.is_zero() && !self.expects_other_file { Reach::Later } else { Reach::Recent };
        let current = self.hour.as_ref().map(|hour| (hour, self.current.as_ref().map(|current| current.inode)));
        let look = self.successors.look(current, position, self.looked)?;
        self.should_look = look.has_empty_file && look.successor.is_none();
        (self.successor, self.expects_other_file) = (look.successor, false);
        if look.has_empty_file || quiet_for >= DELETED_PATIENCE {
            self.current.take_if(|current| current.is_spent());
        }
        if self.hour.is_none() && self.successor.is_some() {
            self.switch()?;
        }
        Ok(look.late_height)
    }

    /// Also looks where only a jump of the node's clock could have put the next lines.
    pub fn look_back(&mut self, position: Height) -> io::Result<()> {
        if self.looked != Reach::Recent {
            self.looked = Reach::Recent;
            let current = self.hour.as_ref().map(|hour| (hour, self.current.as_ref().map(|current| current.inode)));
            self.successor = self.successors.look(current, position, self.looked)?.successor;
        }
        Ok(())
    }

    /// The height of the successor's next line, if that has begun, and whether it has the current file's name.
    pub fn successor(&self) -> Option<(Option<Height>, bool)> {
        let successor = self.successor.as_ref()?;
        Some((successor.next_height, self.hour.as_ref() == Some(&successor.hour)))
    }

    /// Goes on in the successor. Half a line left in the buffer becomes a torn start of the next.
    pub fn switch(&mut self) -> io::Result<()> {
        self.switch_leaving(0)
    }

    /// Goes on in the successor, and leaves `line`, which was read last, for later.
    pub fn switch_before(&mut self, line: &[u8]) -> io::Result<()> {
        self.switch_leaving((line.len() + self.buffer.len()) as u64)?;
        (self.buffer, self.searched) = Default::default();
        Ok(())
    }

    fn switch_leaving(&mut self, unread: u64) -> io::Result<()> {
        self.should_look = true;
        let Some(Successor { hour, offset, .. }) = self.successor.take() else { return Ok(()) };
        let left = self.current.replace(OpenFile::open(&hour, offset)?);
        if let Some((hour, left)) = self.hour.replace(hour).zip(left) {
            let offset = left.offset.saturating_sub(unread);
            self.successors.leave(hour, Bookmark { inode: left.inode, offset, was_end: unread == 0 });
        }
        (self.quiet_since, self.looked) = (None, Reach::Later);
        Ok(())
    }
}
