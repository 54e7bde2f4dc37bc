//! One stream's lines, across hours and replaced files.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use bytes::{Bytes, BytesMut};
use hypergate_core::Height;

use super::folders::{HourFile, files_after};
use super::seek::first_height;

/// The largest known line, the hourly funding, is 44 MB.
const MAX_LINE_BYTES: usize = 256 << 20;
/// Small enough to stay in the processor's cache between reading and parsing.
const READ_SIZE: usize = 1 << 20;
const KEPT_BUFFER_BYTES: usize = 8 << 20;
const FINGERPRINT_BYTES: usize = 64;

pub enum Read {
    /// With its newline.
    Line(Bytes),
    /// Got more of a line, but not its end.
    Progress,
    /// At the end of the current file.
    Drained,
    /// Lines may have been missed, for this reason.
    Missed(&'static str),
}

pub struct Successor {
    /// Unknown until its first line has begun.
    pub first_height: Option<Height>,
    pub has_same_name: bool,
}

struct OpenFile {
    hour: HourFile,
    file: File,
    inode: u64,
    offset: u64,
    /// The bytes before `offset`. If they change, the file was rewritten in place.
    fingerprint: Vec<u8>,
}

impl OpenFile {
    fn open(hour: HourFile, offset: u64) -> io::Result<Self> {
        let file = File::open(&hour.path)?;
        Ok(Self { inode: file.metadata()?.ino(), hour, file, offset, fingerprint: Vec::new() })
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
    hourly: PathBuf,
    current: Option<OpenFile>,
    /// A later file that has data.
    successor: Option<OpenFile>,
    /// The file that was left last. It must not grow any more.
    previous: Option<OpenFile>,
    /// Set by a change in the folders, and for as long as a later file exists but is empty.
    should_look: bool,
    buffer: BytesMut,
    /// How much of the buffer is known to hold no newline.
    searched: usize,
    is_oversized: bool,
}

impl Tail {
    /// With no `start`, it begins at the first file to appear.
    pub fn new(hourly: PathBuf, start: Option<(HourFile, u64)>) -> io::Result<Self> {
        let current = start.map(|(hour, offset)| OpenFile::open(hour, offset)).transpose()?;
        let buffer = BytesMut::new();
        Ok(Self {
            hourly,
            current,
            successor: None,
            previous: None,
            should_look: true,
            buffer,
            searched: 0,
            is_oversized: false,
        })
    }

    pub fn folders_changed(&mut self) {
        self.should_look = true;
    }

    pub fn is_mid_line(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// Reads the file at most once.
    pub fn read(&mut self) -> io::Result<Read> {
        if let Some(line) = self.split_line() {
            return Ok(Read::Line(line));
        }
        // The successor is looked for before the read. `Drained` then means that this file had nothing more at a time
        // when the next one had already begun.
        if self.should_look && self.look()? {
            return Ok(Read::Missed("an earlier hour's file grew after the next had begun"));
        }
        let Some(current) = &mut self.current else { return Ok(Read::Drained) };
        let length = current.length()?;
        if length == current.offset {
            return Ok(Read::Drained);
        }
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
        self.buffer.resize(start + available.min(READ_SIZE), 0);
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

    /// Looks for a successor. Gives whether the previous file has grown.
    fn look(&mut self) -> io::Result<bool> {
        self.should_look = false;
        if self.successor.is_none() {
            let current = self.current.as_ref();
            let replacement = current
                .filter(|current| fs::metadata(&current.hour.path).is_ok_and(|named| named.ino() != current.inode))
                .map(|current| current.hour.clone());
            for hour in replacement.into_iter().chain(files_after(&self.hourly, current.map(|current| &current.hour))) {
                match OpenFile::open(hour, 0) {
                    Ok(file) if file.length()? > 0 => {
                        self.successor = Some(file);
                        break;
                    }
                    Ok(_) => self.should_look = true,
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                    Err(error) => return Err(error),
                }
            }
        }
        if self.current.is_none() {
            self.switch();
        }
        let grown = self.previous.take_if(|previous| previous.length().is_ok_and(|length| length > previous.offset));
        // An open file that was deleted would keep its disk space.
        self.previous.take_if(|previous| previous.file.metadata().is_ok_and(|metadata| metadata.nlink() == 0));
        Ok(grown.is_some())
    }

    pub fn successor(&self) -> Option<Successor> {
        let successor = self.successor.as_ref()?;
        let has_same_name = self.current.as_ref().is_some_and(|current| current.hour == successor.hour);
        Some(Successor { first_height: first_height(&successor.file), has_same_name })
    }

    /// Goes on in the successor. Half a line left in the buffer becomes a torn start of the next.
    pub fn switch(&mut self) {
        if let Some(successor) = self.successor.take() {
            self.previous = self.current.replace(successor);
            self.should_look = true;
        }
    }
}
