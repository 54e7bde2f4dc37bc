//! A block as the node wrote it. Its events stay text until the engine needs them, the urgent ones first.

use bytes::Bytes;
use jiff::civil::DateTime;
use jiff::fmt::temporal::DateTimeParser;

pub type Height = u64;
/// Since the Unix epoch.
pub type Millis = u64;

/// Which block, and when.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub height: Height,
    pub time: Millis,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stream {
    Diffs,
    Statuses,
    Fills,
    Twaps,
    Misc,
}

impl Stream {
    pub const ALL: [Self; 5] = [Self::Diffs, Self::Statuses, Self::Fills, Self::Twaps, Self::Misc];
    pub const BOOKS: [Self; 2] = [Self::Diffs, Self::Statuses];
    /// Those that the books do not need, and a node need not write.
    pub const OPTIONAL: [Self; 3] = [Self::Fills, Self::Twaps, Self::Misc];

    /// The folder's name, before the layout's suffix.
    pub fn folder(self) -> &'static str {
        match self {
            Self::Diffs => "node_raw_book_diffs",
            Self::Statuses => "node_order_statuses",
            Self::Fills => "node_fills",
            Self::Twaps => "node_twap_statuses",
            Self::Misc => "misc_events",
        }
    }

    /// The flag that makes a node write it.
    pub fn node_flag(self) -> &'static str {
        match self {
            Self::Diffs => "--write-raw-book-diffs",
            Self::Statuses => "--write-order-statuses",
            Self::Fills | Self::Twaps => "--write-fills",
            Self::Misc => "--write-misc-events",
        }
    }
}

/// One stream's events in one block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch {
    pub stream: Stream,
    pub stamp: Stamp,
    /// Any number of lines, each of which starts with a JSON array. What follows the array on its line is ignored.
    pub events: Bytes,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Block {
    pub stamp: Stamp,
    /// As [`Batch::events`].
    pub diffs: Bytes,
    pub statuses: Bytes,
}

/// Reads the node's `2026-05-05T17:39:13.024084407`, which is UTC.
pub fn parse_time(text: &[u8]) -> Option<Millis> {
    static PARSER: DateTimeParser = DateTimeParser::new();
    let time = PARSER.parse_datetime(text.strip_suffix(b"Z").unwrap_or(text)).ok()?;
    time.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_millis().try_into().ok()
}
