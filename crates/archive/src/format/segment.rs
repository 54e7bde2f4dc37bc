//! One stream's batches over a range of blocks. Each is a line of JSON, and then the node's own text.

use bytes::Bytes;
use hypergate_core::{Batch, Height, Micros, Millis, Stamp, Stream, events};
use serde::{Deserialize, Serialize};

use super::Span;
use super::frames::{self, FrameWriter, Framed, Label};
use crate::error::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Header {
    height: Height,
    time: Millis,
    node_time: Micros,
    bytes: usize,
}

/// Larger frames compress better, and a reader of one block must decompress all of its frame.
fn frame_bytes(stream: Stream) -> usize {
    if stream == Stream::Statuses { 8 << 20 } else { 1 << 20 }
}

pub struct SegmentWriter {
    stream: Stream,
    pub span: Span,
    frames: FrameWriter,
    /// The frame that is being filled, with its first and last block.
    text: Vec<u8>,
    bounds: Option<(Stamp, Height)>,
}

/// A segment that is not stored yet.
#[derive(Clone)]
pub struct Segment {
    pub stream: Stream,
    pub span: Span,
    pub object: Framed,
}

impl SegmentWriter {
    pub fn new(stream: Stream, after: Height, from_time: Millis) -> Self {
        let span = Span { after, through: after, from_time, to_time: from_time };
        Self { stream, span, frames: FrameWriter::default(), text: Vec::new(), bounds: None }
    }

    pub fn compressed_bytes(&self) -> usize {
        self.frames.bytes()
    }

    /// The batches must come in order, one for each block at most.
    pub fn push(&mut self, batch: &Batch) -> Result<()> {
        let Stamp { height, time, node_time } = batch.stamp;
        self.span = self.span.join(Span::at(batch.stamp));
        // The book streams keep their empty blocks, for the times.
        if Stream::OPTIONAL.contains(&self.stream) && events::is_empty(&batch.events) {
            return Ok(());
        }
        serde_json::to_writer(&mut self.text, &Header { height, time, node_time, bytes: batch.events.len() })?;
        self.text.push(b'\n');
        self.text.extend_from_slice(&batch.events);
        self.bounds = Some((self.bounds.map_or(batch.stamp, |(first, _)| first), height));
        if self.text.len() >= frame_bytes(self.stream) { self.end_frame() } else { Ok(()) }
    }

    fn end_frame(&mut self) -> Result<()> {
        if let Some((first, last)) = self.bounds.take() {
            self.frames.push(Label::Blocks { first: first.height, last, from_time: first.time }, &self.text)?;
            self.text.clear();
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Segment> {
        self.end_frame()?;
        Ok(Segment { stream: self.stream, span: self.span, object: self.frames.finish()? })
    }
}

impl Segment {
    pub fn for_each(&self, mut visit: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        self.object.frames.iter().try_for_each(|frame| {
            let bytes = &self.object.bytes[frame.start as usize..frame.end as usize];
            read_frame("a new segment", self.stream, bytes)?.into_iter().try_for_each(&mut visit)
        })
    }

    /// A part of it, for when another recorder has stored the rest.
    pub fn slice(&self, after: Height, through: Height) -> Result<Self> {
        if (after, through) == (self.span.after, self.span.through) {
            return Ok(self.clone());
        }
        let mut writer = SegmentWriter::new(self.stream, after, self.span.from_time);
        let mut from_time = None;
        self.for_each(|batch| {
            if batch.stamp.height <= after || batch.stamp.height > through {
                return Ok(());
            }
            from_time.get_or_insert(batch.stamp.time);
            writer.push(&batch)
        })?;
        let is_head = after == self.span.after;
        writer.span.from_time = from_time.filter(|_| !is_head).unwrap_or(self.span.from_time);
        if through == self.span.through {
            writer.span.to_time = self.span.to_time;
        }
        writer.span.through = through;
        writer.finish()
    }
}

pub fn read_frame(name: &str, stream: Stream, frame: &[u8]) -> Result<Vec<Batch>> {
    let mut text = frames::decompress(name, frame)?;
    let mut batches = Vec::new();
    while !text.is_empty() {
        batches.push(take_batch(stream, &mut text).ok_or_else(|| Error::Damaged(name.into()))?);
    }
    Ok(batches)
}

fn take_batch(stream: Stream, text: &mut Bytes) -> Option<Batch> {
    let line = text.split_to(memchr::memchr(b'\n', text)? + 1);
    let Header { height, time, node_time, bytes } = serde_json::from_slice(&line).ok()?;
    let events = (bytes <= text.len()).then(|| text.split_to(bytes))?;
    Some(Batch { stream, stamp: Stamp { height, time, node_time }, events })
}
