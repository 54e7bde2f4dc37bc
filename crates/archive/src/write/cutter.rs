//! Turns a follower's outputs into segments and checkpoints.

use std::time::Duration;

use hypergate_core::{ByStream, Follower, Gap, Height, Item, Millis, Output, Stream};
use hypergate_sources::nats::BooksCopy;

use super::jobs::Job;
use super::lane::Lane;
use crate::error::Result;
use crate::format::{BOOKS, Loss};

/// How often objects are stored, in the chain's time.
#[derive(Clone, Copy, Debug)]
pub struct Cadence {
    pub segment: Duration,
    pub checkpoint: Duration,
}

fn millis(period: Duration) -> Millis {
    period.as_millis().try_into().unwrap_or(Millis::MAX).max(1)
}

pub struct Cutter {
    pub lanes: ByStream<Lane>,
    checkpoint_period: Millis,
    /// The period that the last checkpoint was in. `None` if one is due at once.
    last_checkpoint: Option<u64>,
    /// For the caller to take.
    pub jobs: Vec<Job>,
}

impl Cutter {
    pub fn new(cadence: Cadence) -> Self {
        let lanes = ByStream::from_fn(|stream| Lane::new(stream, millis(cadence.segment)));
        Self { lanes, checkpoint_period: millis(cadence.checkpoint), last_checkpoint: None, jobs: Vec::new() }
    }

    /// Takes the outputs of the follower's last step.
    pub fn take(&mut self, outputs: Vec<Output>, follower: &Follower) -> Result<()> {
        for output in outputs {
            match output {
                Output::Block { block, is_faulty } => {
                    if is_faulty {
                        self.note_fault(block.stamp.height, follower);
                    }
                    block.into_batches().into_iter().try_for_each(|batch| self.push(Item::Batch(batch)))?;
                }
                Output::Events(item) => self.push(item)?,
                Output::Loaded => self.last_checkpoint = None,
                _ => {}
            }
        }
        let books = follower.books();
        let period = Some(books.stamp.time / self.checkpoint_period);
        if period != self.last_checkpoint && follower.is_synced() && books.stale().is_empty() {
            self.last_checkpoint = period;
            self.jobs.push(Job::Checkpoint(books.stamp, BooksCopy::of(books)));
        }
        Ok(())
    }

    fn note_fault(&mut self, height: Height, follower: &Follower) {
        let total = !follower.has_books();
        if total || !follower.books().stale().is_empty() {
            let cause = format!("block {height} did not fit the books");
            let (after, before) = (height.saturating_sub(1), height.saturating_add(1));
            self.lanes[Stream::Diffs].losses.push(Loss { stream: BOOKS.into(), after, before, total, cause });
        }
    }

    pub fn push(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Batch(batch) => return self.lanes[batch.stream].push(batch, &mut self.jobs),
            // A source gives no diffs within a gap of the statuses.
            Item::Gap(gap) if gap.stream == Stream::Statuses => {
                self.lanes[Stream::Diffs].add_gap(Gap { stream: Stream::Diffs, ..gap });
                self.lanes[Stream::Statuses].add_gap(gap);
            }
            Item::Gap(gap) => self.lanes[gap.stream].add_gap(gap),
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        Stream::ALL.into_iter().try_for_each(|stream| self.lanes[stream].flush(&mut self.jobs))
    }
}
