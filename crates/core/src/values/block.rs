//! A block as the node wrote it. Its events stay text until they are needed.

use std::cell::RefCell;
use std::ops::{Index, IndexMut};

use bytes::Bytes;
use jiff::civil::DateTime;
use jiff::fmt::temporal::DateTimeParser;

/// A block's number.
pub type Height = u64;
/// Milliseconds since the Unix epoch.
pub type Millis = u64;
/// Microseconds since the Unix epoch.
pub type Micros = u64;

/// Which block, and when.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// The block's number.
    pub height: Height,
    /// The block's time on the chain.
    pub time: Millis,
    /// When the node wrote it, by its own clock. Zero if that is not known.
    pub node_time: Micros,
}

impl Stamp {
    /// For a block of which the node's own time is not known.
    pub const fn new(height: Height, time: Millis) -> Self {
        Self { height, time, node_time: 0 }
    }

    /// Whichever is of the higher block.
    pub fn later(self, other: Self) -> Self {
        if other.height > self.height { other } else { self }
    }
}

/// One of the sets of files that a node writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stream {
    /// Changes to the books.
    Diffs,
    /// What became of each order.
    Statuses,
    /// Both sides of each trade.
    Fills,
    /// Changes to TWAP orders.
    Twaps,
    /// Funding payments and ledger updates.
    Misc,
    /// The prices of builders' dexes.
    Oracle,
}

impl Stream {
    /// Every stream.
    pub const ALL: [Self; 6] = [Self::Diffs, Self::Statuses, Self::Fills, Self::Twaps, Self::Misc, Self::Oracle];
    /// The two that the books need.
    pub const BOOKS: [Self; 2] = [Self::Diffs, Self::Statuses];
    /// Those that the books do not need, and a node need not write.
    pub const OPTIONAL: [Self; 4] = [Self::Fills, Self::Twaps, Self::Misc, Self::Oracle];

    /// Those whose events clients get for their own sake.
    pub const EVENTS: [Self; 4] = [Self::Statuses, Self::Fills, Self::Twaps, Self::Misc];

    /// Those that a [`Part`] has.
    pub const EARLY: [Self; 3] = [Self::Diffs, Self::Statuses, Self::Fills];

    /// Its short name, as clients see it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Diffs => "diffs",
            Self::Statuses => "statuses",
            Self::Fills => "fills",
            Self::Twaps => "twaps",
            Self::Misc => "misc",
            Self::Oracle => "oracle",
        }
    }

    /// The folder's name, before the layout's suffix.
    pub fn folder(self) -> &'static str {
        match self {
            Self::Diffs => "node_raw_book_diffs",
            Self::Statuses => "node_order_statuses",
            Self::Fills => "node_fills",
            Self::Twaps => "node_twap_statuses",
            Self::Misc => "misc_events",
            Self::Oracle => "hip3_oracle_updates",
        }
    }

    /// The flag that makes a node write it.
    pub fn node_flag(self) -> &'static str {
        match self {
            Self::Diffs => "--write-raw-book-diffs",
            Self::Statuses => "--write-order-statuses",
            Self::Fills | Self::Twaps => "--write-fills",
            Self::Misc => "--write-misc-events",
            Self::Oracle => "--write-hip3-oracle-updates",
        }
    }
}

/// One value for each [`Stream`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ByStream<T>([T; Stream::ALL.len()]);

impl<T> ByStream<T> {
    /// Calls `make` for each stream.
    pub fn from_fn(make: impl FnMut(Stream) -> T) -> Self {
        Self(Stream::ALL.map(make))
    }
}

impl<T> Index<Stream> for ByStream<T> {
    type Output = T;

    fn index(&self, stream: Stream) -> &T {
        &self.0[stream as usize]
    }
}

impl<T> IndexMut<Stream> for ByStream<T> {
    fn index_mut(&mut self, stream: Stream) -> &mut T {
        &mut self.0[stream as usize]
    }
}

/// One stream's events in one block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch {
    /// The stream that they are from.
    pub stream: Stream,
    /// Their block.
    pub stamp: Stamp,
    /// Any number of lines, each of which starts with a JSON array. What follows the array on its line is ignored.
    pub events: Bytes,
}

impl Batch {
    /// Says that the stream has nothing more up to this block.
    pub fn empty(stream: Stream, stamp: Stamp) -> Self {
        Self { stream, stamp, events: Bytes::new() }
    }
}

/// Some of the next block, while the node is still executing it. The block's batches will have all of it again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Part {
    /// Which block it is of.
    pub stamp: Stamp,
    /// The last block before that one.
    pub after: Height,
    /// For each of [`Stream::EARLY`], how many bytes of its text in this block came before, and the text from there on,
    /// in the form of [`Batch::events`].
    pub texts: ByStream<(usize, Bytes)>,
}

/// Both book streams' events in one block.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Block {
    /// Which block it is.
    pub stamp: Stamp,
    /// Its diffs, in the form of [`Batch::events`].
    pub diffs: Bytes,
    /// Its statuses, in the same form.
    pub statuses: Bytes,
}

impl Block {
    /// The diffs and then the statuses, which is the order in which a [`Follower`](crate::Follower) takes them.
    pub fn into_batches(self) -> [Batch; 2] {
        let batch = |stream, events| Batch { stream, stamp: self.stamp, events };
        [batch(Stream::Diffs, self.diffs), batch(Stream::Statuses, self.statuses)]
    }
}

/// Reads the node's `2026-05-05T17:39:13.024084407`, which is UTC.
pub fn parse_time(text: &[u8]) -> Option<Millis> {
    thread_local! {
        /// The last text and its time. Most of a block's events have the same.
        static LAST: RefCell<(Vec<u8>, Option<Millis>)> = const { RefCell::new((Vec::new(), None)) };
    }
    LAST.with_borrow_mut(|(last_text, time)| {
        if text != last_text {
            let micros = parse_micros(text)?;
            text.clone_into(last_text);
            *time = Some(micros / 1_000);
        }
        *time
    })
}

/// As [`parse_time`], in microseconds.
pub fn parse_micros(text: &[u8]) -> Option<Micros> {
    static PARSER: DateTimeParser = DateTimeParser::new();
    let time = PARSER.parse_datetime(text.strip_suffix(b"Z").unwrap_or(text)).ok()?;
    time.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_micros().try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_does_not_depend_on_the_texts_before_it() {
        let texts = ["", "1970-01-01T00:00:01.5", "1970-01-01T00:00:01.5", "soon", "", "1970-01-01T00:00:02"];
        assert_eq!(
            texts.map(|text| parse_time(text.as_bytes())),
            [None, Some(1_500), Some(1_500), None, None, Some(2_000)]
        );
    }
}
