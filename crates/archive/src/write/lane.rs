//! Cuts one stream into segments.

use std::collections::BTreeMap;

use hypergate_core::{Batch, Gap, Height, Millis, Stream, events};

use super::jobs::Job;
use crate::error::Result;
use crate::format::Loss;
use crate::format::segment::SegmentWriter;

const MAX_SEGMENT_BYTES: usize = 32 << 20;
/// In `streaming`, more of an optional stream's block can come after later blocks have. This many are kept open for that.
const OPEN_BLOCKS: usize = 128;

pub struct Lane {
    stream: Stream,
    /// Segments end at multiples of this time, so that two recorders cut alike, and none spans two dates.
    period: Millis,
    /// Blocks up to here are not wanted.
    pub start: Option<Height>,
    /// The last block that was put in a segment.
    position: Height,
    open: BTreeMap<Height, Batch>,
    segment: Option<SegmentWriter>,
    /// Gaps that wait for the next batch, which shows whether they have any events.
    gaps: Vec<Gap>,
    pub losses: Vec<Loss>,
}

impl Lane {
    pub fn new(stream: Stream, period: Millis) -> Self {
        let (start, position, open, segment, gaps, losses) = Default::default();
        Self { stream, period, start, position, open, segment, gaps, losses }
    }

    pub fn add_gap(&mut self, gap: Gap) {
        if gap.last() > *self.start.get_or_insert(gap.after) && !self.gaps.contains(&gap) {
            self.gaps.push(gap);
        }
    }

    pub fn push(&mut self, batch: Batch, jobs: &mut Vec<Job>) -> Result<()> {
        let height = batch.stamp.height;
        if height <= *self.start.get_or_insert(height.saturating_sub(1)) {
            return Ok(());
        }
        match self.open.get_mut(&height) {
            None if height > self.position => drop(self.open.insert(height, batch)),
            _ if events::is_empty(&batch.events) => {}
            Some(first) if events::is_empty(&first.events) => *first = batch,
            Some(first) => first.events = [first.events.trim_ascii_end(), b"\n", &batch.events].concat().into(),
            None => self.losses.push(Loss::of(Gap::within(self.stream, height, "events were written too late"))),
        }
        self.close_blocks(if Stream::OPTIONAL.contains(&self.stream) { OPEN_BLOCKS } else { 0 }, jobs)
    }

    /// Ends the segment, with all that has come.
    pub fn flush(&mut self, jobs: &mut Vec<Job>) -> Result<()> {
        self.close_blocks(0, jobs)?;
        self.cut(jobs)
    }

    fn close_blocks(&mut self, left_open: usize, jobs: &mut Vec<Job>) -> Result<()> {
        while self.open.len() > left_open
            && let Some((_, batch)) = self.open.pop_first()
        {
            self.append(&batch, jobs)?;
        }
        Ok(())
    }

    fn append(&mut self, batch: &Batch, jobs: &mut Vec<Job>) -> Result<()> {
        let (height, time) = (batch.stamp.height, batch.stamp.time);
        self.position = self.position.max(self.start.unwrap_or(0));
        let is_over = |segment: &SegmentWriter| {
            segment.span.from_time / self.period != time / self.period || segment.compressed_bytes() > MAX_SEGMENT_BYTES
        };
        if self.segment.as_ref().is_some_and(is_over) {
            self.cut(jobs)?;
        }
        for gap in Vec::from_iter(self.gaps.extract_if(.., |gap| gap.after < height)) {
            // No segment spans a hole, so that an import can fill it later.
            if gap.is_hole() && gap.after >= self.position && gap.last() < height {
                self.cut(jobs)?;
                self.position = gap.last();
            } else {
                self.losses.push(Loss::of(gap));
            }
        }
        self.segment.get_or_insert_with(|| SegmentWriter::new(self.stream, self.position, time)).push(batch)?;
        self.position = height;
        Ok(())
    }

    fn cut(&mut self, jobs: &mut Vec<Job>) -> Result<()> {
        if let Some(segment) = self.segment.take() {
            // A loss in the block that ends a segment belongs to the next.
            let losses = self.losses.extract_if(.., |loss| loss.after < segment.span.through).collect();
            jobs.push(Job::Segment(segment.finish()?, losses));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use hypergate_core::Stamp;

    use super::*;

    #[test]
    fn a_loss_is_stored_with_its_own_block() {
        let (mut lane, mut jobs) = (Lane::new(Stream::Diffs, 1_000), Vec::new());
        let batch = |height, time| Batch::empty(Stream::Diffs, Stamp::new(height, time));
        lane.push(batch(5, 900), &mut jobs).unwrap();
        lane.losses.push(Loss::of(Gap::within(Stream::Diffs, 6, "a fault")));
        lane.push(batch(6, 1_000), &mut jobs).unwrap();
        lane.flush(&mut jobs).unwrap();
        assert!(
            matches!(&jobs[..], [Job::Segment(_, first), Job::Segment(_, second)] if first.is_empty() && second.len() == 1)
        );
    }
}
