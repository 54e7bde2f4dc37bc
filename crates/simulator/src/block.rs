//! One block's events, and the lines that a node writes for them.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::json::{Quoted, put, scramble};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stream {
    Fills,
    TwapStatuses,
    MiscEvents,
    OracleUpdates,
    BookDiffs,
    OrderStatuses,
}

impl Stream {
    /// In the order in which a node writes them.
    pub const ALL: [Self; 6] =
        [Self::Fills, Self::TwapStatuses, Self::MiscEvents, Self::OracleUpdates, Self::BookDiffs, Self::OrderStatuses];

    /// The folder's name, before the layout's suffix.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fills => "node_fills",
            Self::TwapStatuses => "node_twap_statuses",
            Self::MiscEvents => "misc_events",
            Self::OracleUpdates => "hip3_oracle_updates",
            Self::BookDiffs => "node_raw_book_diffs",
            Self::OrderStatuses => "node_order_statuses",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Layout {
    /// One line for each block, even an empty one
    ByBlock,
    /// One line for each event
    Streaming,
}

impl Layout {
    pub const ALL: [Self; 2] = [Self::ByBlock, Self::Streaming];

    pub fn name(self) -> &'static str {
        match self {
            Self::ByBlock => "by_block",
            Self::Streaming => "streaming",
        }
    }
}

/// One stream's events as JSON, joined by commas.
#[derive(Clone, Debug, Default)]
struct Events {
    json: Vec<u8>,
    ends: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Block {
    pub height: u64,
    pub time_ms: u64,
    block_time: String,
    streams: [Events; Stream::ALL.len()],
}

impl Block {
    pub(super) fn new(height: u64, time_ms: u64) -> Self {
        let block_time = format_time(time_ms, scramble(height) % 500_000);
        Self { height, time_ms, block_time, streams: Default::default() }
    }

    /// Adds an event. `write` is given the buffer and the block's time as text.
    pub(super) fn record(&mut self, stream: Stream, write: impl FnOnce(&mut Vec<u8>, Quoted)) {
        let events = &mut self.streams[stream as usize];
        if !events.ends.is_empty() {
            events.json.push(b',');
        }
        write(&mut events.json, Quoted(&self.block_time));
        events.ends.push(events.json.len());
    }

    pub fn event_count(&self, stream: Stream) -> usize {
        self.streams[stream as usize].ends.len()
    }

    /// The JSON of each.
    pub(super) fn events(&self, stream: Stream) -> impl Iterator<Item = &[u8]> {
        let Events { json, ends } = &self.streams[stream as usize];
        let starts = [0].into_iter().chain(ends.iter().map(|end| end + 1));
        starts.zip(ends).map(|(start, &end)| &json[start..end])
    }

    pub(super) fn event_bytes(&self) -> usize {
        self.streams.iter().map(|events| events.json.len()).sum()
    }

    /// The bytes that a node appends to the stream's file for this block.
    pub fn lines(&self, stream: Stream, layout: Layout) -> Vec<u8> {
        self.lines_at(stream, layout, self.time_ms)
    }

    /// The same, from a node whose own clock shows `local_ms`.
    pub(super) fn lines_at(&self, stream: Stream, layout: Layout, local_ms: u64) -> Vec<u8> {
        const TAIL: &[u8] = b"]}\n";
        // The local time stays in its millisecond, so that it names the hour of the file that it is written to.
        let local_time = format_time(local_ms, 500_000 + scramble(self.height) % 500_000);
        let mut head = Vec::with_capacity(160);
        put!(&mut head, r#"{"local_time":"#, Quoted(&local_time), r#","block_time":"#, Quoted(&self.block_time));
        put!(&mut head, r#","block_number":"#, self.height, r#","events":["#);

        let Events { json, ends } = &self.streams[stream as usize];
        if layout == Layout::ByBlock {
            return [&head, json, TAIL].concat();
        }
        let mut lines = Vec::with_capacity(json.len() + ends.len() * (head.len() + TAIL.len()));
        for event in self.events(stream) {
            lines.extend_from_slice(&head);
            lines.extend_from_slice(event);
            lines.extend_from_slice(TAIL);
        }
        lines
    }
}

pub(super) fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

/// The calendar time, or the last that there is.
pub(super) fn utc(time_ms: u64) -> DateTime {
    let timestamp = i64::try_from(time_ms).ok().and_then(|time_ms| Timestamp::from_millisecond(time_ms).ok());
    TimeZone::UTC.to_datetime(timestamp.unwrap_or(Timestamp::MAX))
}

pub(super) fn format_time(time_ms: u64, extra_nanos: u64) -> String {
    format!("{:.3}{extra_nanos:06}", utc(time_ms))
}
