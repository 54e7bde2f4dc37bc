//! One entry of the log: at most one block, and the other streams' events that were ready with it. No I/O.

use std::io::{Read, Write};

use bytes::Bytes;
use hypergate_core::json::{put, put_array};
use hypergate_core::{Batch, Block, Height, Micros, Millis, Stamp, events};
use lz4_flex::frame::{BlockSize, FrameDecoder, FrameEncoder, FrameInfo};
use serde::{Deserialize, Serialize};

use super::message::{Continuity, Head, Header, Kind, Mark, Marks, Message, VERSION, take_line, with_line};
use crate::error::{Error, Result};

/// Above the largest block that a node's files can give.
const MAX_BODY_BYTES: usize = 1 << 30;
/// A little over what the node's text shrinks by, so that a body's buffer seldom has to grow.
const USUAL_RATIO: usize = 8;
/// Broken events cannot be counted. Their batch claims its whole block, so that another node's copy repeats none of it.
const BROKEN_COUNT: u64 = 1 << 32;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    pub after: Height,
    /// With this record in.
    pub head: Head,
    pub continuity: Option<Continuity>,
    pub block: Option<Block>,
    pub pieces: Vec<Piece>,
}

/// A batch with its place. Two nodes may cut one height's events into different batches, but they count them alike.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    pub batch: Batch,
    pub first: u64,
    pub count: u64,
}

impl Piece {
    pub fn count(batch: Batch, first: u64) -> Self {
        let events = split(&batch);
        let count = if events.last() == Some(&"null") { BROKEN_COUNT } else { events.len() as u64 };
        Self { batch, first, count }
    }

    pub fn kind(&self) -> Kind {
        self.batch.stream.into()
    }

    pub fn end(&self) -> Mark {
        Mark(self.batch.stamp.height, self.first.saturating_add(self.count))
    }

    /// Returns the events that lie beyond `marks`, if any, and moves `marks` to their end.
    pub fn pass(mut self, marks: &mut Marks) -> Option<Self> {
        let mark = marks.entry(self.kind()).or_default();
        if self.end() <= *mark {
            return None;
        }
        let Mark(height, given) = std::mem::replace(mark, self.end());
        if height == self.batch.stamp.height && given > self.first {
            let (repeated, mut rest) = (given - self.first, Vec::new());
            put_array(&mut rest, split(&self.batch).into_iter().skip(repeated as usize), |out, event| put!(out, event));
            rest.push(b'\n');
            (self.batch.events, self.first, self.count) = (rest.into(), given, self.count - repeated);
        }
        Some(self)
    }
}

/// The JSON of each event. Any that are broken count as one `null`, which no reader will take for an event either.
pub fn split(batch: &Batch) -> Vec<&str> {
    let mut all = Vec::new();
    let is_whole = events::read_each(&batch.events, batch.stream, |event| {
        all.push(event);
        Some(())
    });
    all.extend((!is_whole).then_some("null"));
    all
}

/// The line before each run of the node's text in a body.
#[derive(Serialize, Deserialize)]
struct Section {
    stream: Kind,
    height: Height,
    time: Millis,
    #[serde(default, skip_serializing_if = "is_zero")]
    node_time: Micros,
    bytes: usize,
    /// The first event's number and the count. A block's two sections have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    events: Option<(u64, u64)>,
}

fn is_zero(time: &Micros) -> bool {
    *time == 0
}

pub fn compressor<W: Write>(out: W) -> FrameEncoder<W> {
    FrameEncoder::with_frame_info(FrameInfo::new().block_size(BlockSize::Max256KB).block_checksums(true), out)
}

impl Record {
    /// The payloads of its messages, for a log that stands at `before`.
    pub fn encode(&self, before: &Head, max_part_bytes: usize) -> Result<Vec<Bytes>> {
        let block = self.block.iter().flat_map(|block| {
            [(Kind::Diffs, block.stamp, &block.diffs, None), (Kind::Statuses, block.stamp, &block.statuses, None)]
        });
        let pieces = self
            .pieces
            .iter()
            .map(|piece| (piece.kind(), piece.batch.stamp, &piece.batch.events, Some((piece.first, piece.count))));
        let mut body = compressor(Vec::new());
        for (stream, Stamp { height, time, node_time }, text, events) in block.chain(pieces) {
            body.write_all(&with_line(&Section { stream, height, time, node_time, bytes: text.len(), events }, &[])?)?;
            body.write_all(text)?;
        }
        let body = body.finish()?;
        let parts: Vec<&[u8]> = if body.is_empty() { vec![&[]] } else { body.chunks(max_part_bytes).collect() };
        let payloads = parts.iter().zip(0..).map(|(text, part)| {
            let more = part + 1 < parts.len() as u64;
            let (after, head) = if more { (before.height, before) } else { (self.after, &self.head) };
            let continuity = self.continuity.clone().filter(|_| !more);
            Ok(with_line(&Header { version: VERSION, part, more, after, head: head.clone(), continuity }, text)?.into())
        });
        payloads.collect()
    }

    fn decode(header: &Header, compressed: &[u8]) -> Result<Self> {
        let mut body = Vec::with_capacity((compressed.len() * USUAL_RATIO).min(MAX_BODY_BYTES));
        FrameDecoder::new(compressed).take(MAX_BODY_BYTES as u64).read_to_end(&mut body)?;
        let mut body = Bytes::from(body);
        let Header { after, head, continuity, .. } = header.clone();
        let mut record = Self { after, head, continuity, ..Self::default() };
        while !body.is_empty() {
            let (Section { stream, height, time, node_time, events, .. }, text) = take_section(&mut body)?;
            let stamp = Stamp { height, time, node_time };
            if let Some((first, count)) = events.filter(|_| stream != Kind::Diffs) {
                record.pieces.push(Piece { batch: Batch { stream: stream.into(), stamp, events: text }, first, count });
                continue;
            }
            let (second, statuses) = take_section(&mut body)?;
            if (stream, second.stream) != (Kind::Diffs, Kind::Statuses) {
                return Err(Error::Nats("a block is not diffs and statuses".into()));
            }
            record.block = Some(Block { stamp, diffs: text, statuses });
        }
        let height = record.block.as_ref().map_or(record.after, |block| block.stamp.height);
        if height != record.head.height {
            return Err(Error::Nats("its block is not the one that its header names".into()));
        }
        Ok(record)
    }
}

fn take_section(body: &mut Bytes) -> Result<(Section, Bytes)> {
    let section: Section = take_line(body).map_err(|_| Error::nats("a section has no header"))?;
    if section.bytes > body.len() {
        return Err(Error::Nats("a section is cut short".into()));
    }
    let text = body.split_to(section.bytes);
    Ok((section, text))
}

/// Makes records of messages, and drops those that a publisher began and did not end.
#[derive(Default)]
pub struct RecordAssembler {
    body: Vec<u8>,
    parts: u64,
}

impl RecordAssembler {
    /// A damaged record comes out with no events, and with `after` set to its own height. A reader has not reached that
    /// height, so it sees a gap.
    pub fn push(&mut self, Message { header, body }: Message) -> Option<Record> {
        if header.part != self.parts || self.body.len() > MAX_BODY_BYTES {
            *self = Self::default();
        }
        if header.part == self.parts {
            self.body.extend_from_slice(&body);
            self.parts += 1;
        }
        if header.more {
            return None;
        }
        let record = Record::decode(&header, &std::mem::take(self).body);
        Some(record.unwrap_or_else(|error| {
            tracing::warn!("the record at block {} in NATS is damaged: {error}", header.head.height);
            let Header { head, continuity, .. } = header;
            let continuity = continuity.map(|continuity| Continuity { from: head.next.clone(), ..continuity });
            Record { after: head.height, head, continuity, ..Record::default() }
        }))
    }
}
