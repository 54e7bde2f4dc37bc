//! Pairs the diffs and the statuses into whole blocks.

use super::batches::BatchAssembler;
use super::layout::Layout;
use crate::error::Error;
use crate::values::{Batch, Block, Height, Millis, Stream};

/// Takes the lines of the two book streams, and gives whole blocks with none missing.
pub struct BlockAssembler {
    /// Takes the lines of `node_raw_book_diffs`.
    pub diffs: BatchAssembler,
    /// Takes the lines of `node_order_statuses`.
    pub statuses: BatchAssembler,
    /// Whether the files were recorded together with the snapshot, so that they may begin right after it.
    pub is_recording: bool,
    layout: Layout,
    start: Height,
    /// The last block given, or the start.
    height: Height,
}

impl BlockAssembler {
    /// For the blocks above `start`, which is usually a snapshot's height.
    pub fn new(layout: Layout, start: Height) -> Self {
        Self::with_earlier_statuses(layout, start, start)
    }

    /// Also keeps the statuses between `statuses_start` and `start`, for [`pop_earlier`](Self::pop_earlier).
    pub fn with_earlier_statuses(layout: Layout, start: Height, statuses_start: Height) -> Self {
        Self {
            diffs: BatchAssembler::new(Stream::Diffs, layout, start),
            statuses: BatchAssembler::new(Stream::Statuses, layout, statuses_start.min(start)),
            is_recording: false,
            layout,
            start,
            height: start,
        }
    }

    /// The last block given, or the start.
    pub fn height(&self) -> Height {
        self.height
    }

    /// The time of the start's block, once the lines have reached it. A snapshot does not have that time.
    pub fn start_time(&self) -> Option<Millis> {
        let streams = [&self.diffs, &self.statuses];
        streams.iter().find(|batches| batches.highest_seen() >= self.start)?;
        let open = self.statuses.next_stamp().filter(|stamp| stamp.height <= self.start);
        let before = streams.iter().filter_map(|batches| batches.before_start).chain(open);
        let stamp = before.max_by_key(|stamp| stamp.height);
        stamp.or_else(|| streams.iter().find_map(|batches| batches.next_stamp())).map(|stamp| stamp.time)
    }

    /// The stream that the other one is waiting for.
    pub fn stalled(&self) -> Option<Stream> {
        match (self.diffs.peek(), self.statuses.peek()) {
            (None, Some(_)) => Some(Stream::Diffs),
            (Some(_), None) => Some(Stream::Statuses),
            _ => None,
        }
    }

    /// The next batch of statuses from before the start.
    pub fn pop_earlier(&mut self) -> Option<Batch> {
        self.statuses.pop_through(self.start)
    }

    /// The next block, if both streams have all of it.
    ///
    /// # Errors
    ///
    /// Fails if the lines show that events were lost. The books then need a new snapshot.
    pub fn pop(&mut self) -> Result<Option<Block>, Error> {
        self.check()?;
        let (Some(diffs), Some(statuses)) = (self.diffs.next_stamp(), self.statuses.next_stamp()) else {
            return Ok(None);
        };
        let stamp = if diffs.height <= statuses.height { diffs } else { statuses };
        // A stream has passed the block if its batch is ready, or if it has begun a later one.
        let has_passed = |batches: &BatchAssembler, next: Height| next > stamp.height || batches.peek().is_some();
        if !has_passed(&self.diffs, diffs.height) || !has_passed(&self.statuses, statuses.height) {
            return Ok(None);
        }
        self.check_beginning()?;
        self.height = stamp.height;
        let [diffs, statuses] = [&mut self.diffs, &mut self.statuses]
            .map(|batches| batches.pop_through(stamp.height).map(|batch| batch.events).unwrap_or_default());
        Ok(Some(Block { stamp, diffs, statuses }))
    }

    /// Looks for a loss in the lines so far, and takes no block.
    ///
    /// # Errors
    ///
    /// As for [`pop`](Self::pop).
    pub fn check(&mut self) -> Result<(), Error> {
        for (stream, batches) in [(Stream::Diffs, &mut self.diffs), (Stream::Statuses, &mut self.statuses)] {
            if let Some(damage) = batches.take_damage().filter(|damage| damage.through > self.start) {
                return Err(Error::DamagedStream { stream, cause: damage.cause });
            }
            if let Some(next) = batches.next_stamp().map(|stamp| stamp.height)
                && self.layout == Layout::ByBlock
                && next.saturating_sub(self.height) > 1
            {
                return Err(Error::MissingBlocks { stream, after: self.height, next });
            }
        }
        Ok(())
    }

    /// A skipped height counts as an empty block only if each stream's lines begin early enough to have shown it.
    fn check_beginning(&self) -> Result<(), Error> {
        let firsts = [(Stream::Diffs, &self.diffs), (Stream::Statuses, &self.statuses)]
            .map(|(stream, batches)| (stream, batches.first_seen().unwrap_or_default()));
        if self.is_recording && firsts.iter().any(|&(_, first)| first.checked_sub(self.start) == Some(1)) {
            return Ok(());
        }
        let late = firsts.into_iter().find(|&(_, first)| first.saturating_sub(self.start) > 1);
        late.map_or(Ok(()), |(stream, next)| Err(Error::MissingBlocks { stream, after: self.start, next }))
    }
}
