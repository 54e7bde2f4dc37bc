//! One step of the archive's log. An object belongs to the archive only while a commit names it.

use std::io::Write;

use hypergate_core::{Cause, Gap, Height, Millis, Stamp, Stream};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

pub const CHECKPOINTS: &str = "checkpoints";
/// In place of a stream's name, for a block after which the books were wrong.
pub const BOOKS: &str = "books";

pub fn blocks_folder(stream: Stream) -> String {
    format!("blocks/{}", stream.name())
}

/// The blocks above `after`, up to and including `through`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub after: Height,
    pub through: Height,
    pub from_time: Millis,
    pub to_time: Millis,
}

impl Span {
    /// For a checkpoint.
    pub(crate) fn at(stamp: Stamp) -> Self {
        Self { after: stamp.height, through: stamp.height, from_time: stamp.time, to_time: stamp.time }
    }

    /// Its last block.
    pub(crate) fn end(self) -> Stamp {
        Stamp::new(self.through, self.to_time)
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self.after <= other.after && other.through <= self.through
    }

    /// Both, and what lies between them.
    pub(crate) fn join(self, later: Self) -> Self {
        let (from_time, to_time) = (self.from_time.min(later.from_time), self.to_time.max(later.to_time));
        Self { after: self.after, through: later.through, from_time, to_time }
    }

    pub(crate) fn date(self) -> String {
        let time = jiff::Timestamp::from_millisecond(self.from_time.try_into().unwrap_or(0));
        time.unwrap_or_default().strftime("%Y-%m-%d").to_string()
    }
}

/// One object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub name: String,
    #[serde(flatten)]
    pub span: Span,
    pub bytes: u64,
    pub crc: u32,
    /// Where its index begins. That runs to the end, and tells how to read and check a part alone.
    pub index: u64,
    pub index_crc: u32,
    /// How often a table's rows have been merged.
    pub level: u8,
}

impl Entry {
    pub fn folder(&self) -> &str {
        self.name.split_once("/date=").map_or("", |(folder, _)| folder)
    }
}

/// The only commit that may add the object with this name.
pub fn commit_number(name: &str) -> Option<u64> {
    name.rsplit_once("/")?.1.split('-').nth(2)?.parse().ok()
}

/// A gap within the stored blocks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Loss {
    pub stream: String,
    pub after: Height,
    pub before: Height,
    /// Whether all was lost: every line of the blocks, or every coin's book.
    pub total: bool,
    pub cause: String,
}

impl Loss {
    pub fn of(gap: Gap) -> Self {
        let Gap { stream, after, before, .. } = gap;
        Self { stream: stream.name().into(), after, before, total: gap.is_hole(), cause: gap.to_string() }
    }

    pub fn gap(&self, stream: Stream) -> Gap {
        let cause = if self.total { Cause::Missing } else { Cause::Other("the recorder found a fault") };
        Gap { stream, after: self.after, before: self.before, cause }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Commit {
    pub add: Vec<Entry>,
    pub remove: Vec<String>,
    pub losses: Vec<Loss>,
    /// Earlier commits that could not be read.
    pub unreadable: Vec<String>,
}

impl Commit {
    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut encoder = zstd::Encoder::new(Vec::new(), 0)?;
        encoder.include_checksum(true)?;
        encoder.write_all(&serde_json::to_vec(self)?)?;
        Ok(encoder.finish()?)
    }

    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self> {
        let json = zstd::decode_all(bytes).ok();
        json.and_then(|json| serde_json::from_slice(&json).ok()).ok_or_else(|| Error::Damaged(name.into()))
    }
}
