//! One stream's stored batches, with a gap for all that is missing or damaged.

use std::collections::VecDeque;
use std::sync::Arc;

use hypergate_core::{Batch, Cause, Gap, Height, History, Item, Past, Stamp, Stream};

use crate::Archive;
use crate::error::{Error, Result};
use crate::format::frames::{Frame, Label};
use crate::format::{Entry, blocks_folder, segment};

pub(crate) struct StreamReader {
    archive: Archive,
    stream: Stream,
    /// All up to here has been read.
    after: Height,
    through: Height,
    gaps: VecDeque<Gap>,
    segment: Option<Arc<Entry>>,
    frames: VecDeque<Frame>,
    batches: VecDeque<Batch>,
}

impl StreamReader {
    /// Reads a frame, or goes on to the next segment. Returns `false` at the end.
    fn advance(&mut self) -> Result<bool> {
        let Some(segment) = self.segment.clone() else { return self.open_next() };
        let Some(frame) = self.frames.pop_front() else {
            (self.after, self.segment) = (segment.span.through, None);
            return Ok(true);
        };
        let Label::Blocks { first, last, .. } = frame.label else { return Ok(true) };
        if last <= self.after || first > self.through {
            return Ok(true);
        }
        let bytes = self.archive.store().get(&segment.name, Some(frame.range()));
        match bytes.and_then(|bytes| segment::read_frame(&segment.name, self.stream, &bytes)) {
            Ok(batches) => {
                let wanted = self.after + 1..=self.through;
                self.batches.extend(batches.into_iter().filter(|batch| wanted.contains(&batch.stamp.height)));
            }
            Err(error) => self.lose(error, first.saturating_sub(1), last)?,
        }
        Ok(true)
    }

    fn open_next(&mut self) -> Result<bool> {
        let folder = blocks_folder(self.stream);
        let next = self.archive.catalog().overlapping(&folder, self.after, self.through).first().cloned();
        let Some(segment) = next.filter(|_| self.after < self.through) else { return Ok(false) };
        // Retention may have removed segments since the gaps were listed.
        let is_known = |gap: &Gap| gap.after <= self.after && gap.last() >= segment.span.after;
        if segment.span.after > self.after && !self.gaps.iter().any(is_known) {
            self.add_gap(self.after, segment.span.after, Cause::Missing);
        }
        match self.archive.frames(&segment) {
            Ok(frames) => self.frames = frames.into(),
            Err(error) => self.lose(error, segment.span.after, segment.span.through)?,
        }
        self.segment = Some(segment);
        Ok(true)
    }

    fn lose(&mut self, error: Error, after: Height, through: Height) -> Result<()> {
        if !error.is_loss() {
            return Err(error);
        }
        tracing::warn!("{error}");
        self.add_gap(after, through, Cause::Other("the archive's copy is damaged or missing"));
        Ok(())
    }

    fn add_gap(&mut self, after: Height, through: Height, cause: Cause) {
        let gap = Gap { stream: self.stream, after, before: through.saturating_add(1), cause };
        self.gaps.insert(self.gaps.partition_point(|other| other.after <= after), gap);
    }
}

impl Iterator for StreamReader {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Result<Item>> {
        while self.batches.is_empty() {
            match self.advance() {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => return Some(Err(error)),
            }
        }
        let next = self.batches.front().map_or(Height::MAX, |batch| batch.stamp.height);
        let gap = self.gaps.pop_front_if(|gap| gap.after < next).map(Item::Gap);
        gap.or_else(|| self.batches.pop_front().map(Item::Batch)).map(Ok)
    }
}

impl Archive {
    /// Stop at its first error.
    pub(crate) fn stream(&self, stream: Stream, after: Height, through: Height) -> StreamReader {
        let gaps = self.catalog().gaps(stream, after, through).into();
        let (segment, frames, batches) = Default::default();
        StreamReader { archive: self.clone(), stream, after, through, gaps, segment, frames, batches }
    }
}

impl History for Archive {
    fn read(&self, streams: &[Stream], after: Height, through: Height) -> Past<Item> {
        let readers: Vec<_> = streams.iter().map(|&stream| self.stream(stream, after, through)).collect();
        let archive = self.clone();
        Box::new(readers.into_iter().flatten().map(move |item| match item.map_err(Error::unavailable)? {
            // A resume reads in pages, and must meet one hole as the same gap in each.
            Item::Gap(gap) => Ok(Item::Gap(archive.catalog().widen(gap))),
            batch => Ok(batch),
        }))
    }

    fn start(&self, stream: Stream) -> Result<Height, hypergate_core::Error> {
        let none = || hypergate_core::Error::Unavailable(format!("the archive holds nothing of {}", stream.folder()));
        self.catalog().start(stream).ok_or_else(none)
    }

    fn stamp_after(&self, stream: Stream, height: Height) -> Result<Option<Stamp>, hypergate_core::Error> {
        for item in self.stream(stream, height, Height::MAX) {
            if let Item::Batch(batch) = item.map_err(Error::unavailable)? {
                return Ok(Some(batch.stamp));
            }
        }
        Ok(None)
    }
}
