//! Pairs the diffs and the statuses into whole blocks.

use std::collections::VecDeque;

use super::batches::BatchAssembler;
use super::layout::Layout;
use crate::values::{Batch, Block, Cause, Gap, Height, Item, Stamp, Stream};

const MAX_UNMARKED: usize = 1_024;

/// One step along the two book streams.
#[derive(Debug, PartialEq, Eq)]
pub enum Paired {
    /// A whole block.
    Block(Block),
    /// One of the streams lost events. The books need a snapshot from the gap's last block or later.
    Gap(Gap),
    /// What there is of the statuses of a block within a gap.
    Statuses(Batch),
}

/// Takes the lines of the two book streams, and gives whole blocks.
pub struct BlockAssembler {
    /// Takes the lines of `node_raw_book_diffs`.
    pub diffs: BatchAssembler,
    /// Takes the lines of `node_order_statuses`.
    pub statuses: BatchAssembler,
    /// Whether the files were recorded together with the snapshot, so that they may begin right after it.
    pub is_recording: bool,
    start: Height,
    /// The last block given, or the start.
    height: Height,
    /// The last block that a gap affects.
    gap_end: Height,
    unmarked: VecDeque<Gap>,
}

impl BlockAssembler {
    /// For the blocks above `start`, which is usually a snapshot's height.
    pub fn new(layout: Layout, start: Height) -> Self {
        let [diffs, statuses] = Stream::BOOKS.map(|stream| BatchAssembler::new(stream, layout, start));
        Self { diffs, statuses, is_recording: false, start, height: start, gap_end: 0, unmarked: VecDeque::new() }
    }

    /// The last block given, or the start.
    pub fn height(&self) -> Height {
        self.height
    }

    /// The last block that was given, or reported lost.
    pub fn passed(&self) -> Height {
        self.height.max(self.gap_end)
    }

    /// The highest block that either stream has a line of.
    pub fn highest_seen(&self) -> Height {
        self.diffs.highest_seen().max(self.statuses.highest_seen())
    }

    /// The start's block, once the lines have reached it. A snapshot does not have that block's time.
    pub fn start_stamp(&self) -> Option<Stamp> {
        let before = [self.diffs.before_start, self.statuses.before_start].into_iter().flatten().reduce(Stamp::later);
        let stamp = before.or_else(|| self.next_stamp()).filter(|_| self.highest_seen() >= self.start)?;
        Some(Stamp { height: self.start, ..stamp })
    }

    /// The lowest block that has begun and has not been given.
    pub fn next_stamp(&self) -> Option<Stamp> {
        [self.diffs.next_stamp(), self.statuses.next_stamp()].into_iter().flatten().min_by_key(|stamp| stamp.height)
    }

    /// The stream that the other one is waiting for.
    pub fn stalled(&self) -> Option<Stream> {
        match (self.diffs.peek(), self.statuses.peek()) {
            (None, Some(_)) => Some(Stream::Diffs),
            (Some(_), None) => Some(Stream::Statuses),
            _ => None,
        }
    }

    /// The diffs of the very next block, if all that it lacks is its statuses.
    pub fn lone_diffs(&self) -> Option<&Batch> {
        let is_unbroken = self.gap_end <= self.height && self.statuses.rests_at(self.height);
        self.diffs.front().filter(|diffs| is_unbroken && diffs.stamp.height - 1 == self.height)
    }

    /// Believes the lines that skip heights, for a caller who has waited long enough for the next ones.
    pub fn confirm_all(&mut self) {
        for batches in [&mut self.diffs, &mut self.statuses] {
            batches.unconfirmed().inspect(|&stamp| batches.confirm(stamp));
        }
    }

    /// The next step, if both streams have come far enough.
    pub fn pop(&mut self) -> Option<Paired> {
        let skips_to = |batches: &BatchAssembler| batches.unconfirmed().map(|stamp| stamp.height);
        if skips_to(&self.diffs) == skips_to(&self.statuses) {
            self.confirm_all();
        }
        if let Some(gap) = self.pop_gap() {
            self.gap_end = self.gap_end.max(gap.last());
            return Some(Paired::Gap(gap));
        }
        let stamp = self.next_stamp()?;
        if let Some(gap) = self.pop_unmarked(stamp.height) {
            self.gap_end = self.gap_end.max(gap.last());
            return Some(Paired::Gap(gap));
        }
        if !self.diffs.has_passed(stamp.height) || !self.statuses.has_passed(stamp.height) {
            return None;
        }
        let [diffs, statuses] = [&mut self.diffs, &mut self.statuses].map(|batches| {
            batches.confirm(stamp);
            match batches.pop_through(stamp.height) {
                Some(Item::Batch(batch)) => batch.events,
                _ => Default::default(),
            }
        });
        if stamp.height <= self.height {
            // It came out of order, and a gap has said so.
            return self.pop();
        }
        self.height = stamp.height;
        Some(match stamp.height <= self.gap_end {
            true => Paired::Statuses(Batch { stream: Stream::Statuses, stamp, events: statuses }),
            false => Paired::Block(Block { stamp, diffs, statuses }),
        })
    }

    /// The block that is being written, if nothing can come before it any more. Call it when [`pop`](Self::pop) has none.
    pub fn open_stamp(&self) -> Option<Stamp> {
        let stamp = self.next_stamp().filter(|stamp| stamp.height > self.passed())?;
        let has_begun =
            |batches: &BatchAssembler| batches.has_passed(stamp.height - 1) && batches.first_seen().is_some();
        (has_begun(&self.diffs) && has_begun(&self.statuses)).then_some(stamp)
    }

    /// Tells it that the node's marks, of which even an empty block has one, skip the blocks between these two.
    pub fn note_unmarked(&mut self, after: Height, before: Height) {
        self.unmarked.drain(..self.unmarked.len().saturating_sub(MAX_UNMARKED));
        self.unmarked.push_back(Gap { stream: Stream::Statuses, after, before, cause: Cause::Missing });
    }

    /// If any of those blocks had lines, only their marks were lost.
    fn pop_unmarked(&mut self, next: Height) -> Option<Gap> {
        self.unmarked.retain(|gap| self.height <= gap.after);
        self.unmarked.pop_front_if(|gap| gap.before <= next)
    }

    fn pop_gap(&mut self) -> Option<Gap> {
        let firsts = [self.diffs.first_seen()?, self.statuses.first_seen()?];
        let began_in_time = self.is_recording && firsts.contains(&self.start.saturating_add(1));
        // No batch is of block 0, so this takes only gaps.
        let items = std::iter::from_fn(|| self.statuses.pop_through(0).or_else(|| self.diffs.pop_through(0)));
        let mut gaps = items.filter_map(|item| if let Item::Gap(gap) = item { Some(gap) } else { None });
        gaps.find(|gap| !(began_in_time && gap.cause == Cause::BeginsLate))
    }
}
