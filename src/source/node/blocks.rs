//! Pairs the diffs and the statuses into whole blocks.

use std::io;
use std::time::Duration;

use super::folders::{Folders, Layout};
use super::stream::{Progress, StreamReader};
use crate::domain::{Batch, Block, Height, Millis, Stream};

pub enum Step {
    Block(Block),
    /// Statuses from before the start, if they were asked for.
    Passed(Batch),
    /// No block yet. It is never [`Progress::Ready`].
    Pending(Progress),
}

#[derive(Debug, thiserror::Error)]
pub enum Broken {
    #[error("blocks {} to {} are missing from {}", after + 1, next - 1, stream.folder())]
    Gap { stream: Stream, after: Height, next: Height },
    #[error("in {}, {cause}", stream.folder())]
    Damaged { stream: Stream, cause: &'static str },
    #[error("cannot read the node's files: {0}")]
    Io(#[from] io::Error),
}

pub struct BlockReader {
    layout: Layout,
    diffs: StreamReader,
    statuses: StreamReader,
    start: Height,
    /// The last block given, or the start.
    height: Height,
    /// Whether the operator gave these files together with their snapshot, so that they may begin right after it.
    pub is_recording: bool,
}

impl BlockReader {
    /// Reads the blocks above `start`, and before them the statuses above `statuses_start`.
    pub fn open(folders: &Folders, start: Height, statuses_start: Height, grace: Duration) -> io::Result<Self> {
        let diffs = StreamReader::open(folders, Stream::Diffs, start, grace)?;
        let statuses = StreamReader::open(folders, Stream::Statuses, statuses_start.min(start), grace)?;
        Ok(Self { layout: folders.layout, diffs, statuses, start, height: start, is_recording: false })
    }

    pub fn height(&self) -> Height {
        self.height
    }

    pub fn folders_changed(&mut self) {
        self.diffs.folders_changed();
        self.statuses.folders_changed();
    }

    /// The time of the start's block, once the files have reached it. A snapshot does not have it.
    pub fn start_time(&self) -> Option<Millis> {
        let streams = [&self.diffs.batches, &self.statuses.batches];
        streams.iter().find(|batches| batches.highest_seen >= self.start)?;
        let open = self.statuses.batches.next_stamp().filter(|stamp| stamp.height <= self.start);
        let before = streams.iter().filter_map(|batches| batches.before_start).chain(open).max_by_key(|s| s.height);
        before.or_else(|| streams.iter().find_map(|batches| batches.next_stamp())).map(|stamp| stamp.time)
    }

    /// Whether some of the next `by_block` block is there, so that the rest should be moments away.
    pub fn is_mid_block(&self) -> bool {
        let has_begun = |reader: &StreamReader| reader.is_mid_line() || !reader.batches.ready.is_empty();
        self.layout == Layout::ByBlock && (has_begun(&self.diffs) || has_begun(&self.statuses))
    }

    /// The next batch of diffs, whether or not its block is whole.
    pub fn next_diffs(&self) -> Option<&Batch> {
        self.diffs.batches.ready.front()
    }

    /// The stream that the other one is waiting for.
    pub fn stalled(&self) -> Option<Stream> {
        match (self.diffs.batches.ready.is_empty(), self.statuses.batches.ready.is_empty()) {
            (true, false) => Some(Stream::Diffs),
            (false, true) => Some(Stream::Statuses),
            _ => None,
        }
    }

    /// Reads until the next block could be taken, or the files end.
    pub fn advance(&mut self) -> Result<Progress, Broken> {
        let progress = self.diffs.advance()?.max(self.statuses.advance()?);
        for (stream, reader) in [(Stream::Diffs, &mut self.diffs), (Stream::Statuses, &mut self.statuses)] {
            if let Some(damage) = reader.batches.damage.take().filter(|damage| damage.through > self.start) {
                return Err(Broken::Damaged { stream, cause: damage.cause });
            }
            if let Some(next) = reader.batches.next_stamp().map(|stamp| stamp.height)
                && self.layout == Layout::ByBlock
                && next.saturating_sub(self.height) > 1
            {
                return Err(Broken::Gap { stream, after: self.height, next });
            }
        }
        Ok(progress)
    }

    pub fn step(&mut self) -> Result<Step, Broken> {
        let pending = Step::Pending(self.advance()?.max(Progress::Drained));
        if let Some(passed) = self.statuses.batches.ready.pop_front_if(|batch| batch.stamp.height <= self.start) {
            return Ok(Step::Passed(passed));
        }
        let (Some(diffs), Some(statuses)) = (self.diffs.batches.next_stamp(), self.statuses.batches.next_stamp())
        else {
            return Ok(pending);
        };
        let stamp = if diffs.height <= statuses.height { diffs } else { statuses };
        // A stream has passed the block if its batch is ready, or if it has begun a later one.
        let has_passed = |reader: &StreamReader, next: Height| next > stamp.height || !reader.batches.ready.is_empty();
        if !has_passed(&self.diffs, diffs.height) || !has_passed(&self.statuses, statuses.height) {
            return Ok(pending);
        }
        self.check_beginning()?;
        self.height = stamp.height;
        let [diffs, statuses] = [&mut self.diffs, &mut self.statuses].map(|reader| {
            let batch = reader.batches.ready.pop_front_if(|batch| batch.stamp.height == stamp.height);
            batch.map(|batch| batch.events).unwrap_or_default()
        });
        Ok(Step::Block(Block { stamp, diffs, statuses }))
    }

    /// Skipped heights count as empty only if each stream's files go back far enough to show them.
    fn check_beginning(&self) -> Result<(), Broken> {
        let firsts = [(Stream::Diffs, &self.diffs), (Stream::Statuses, &self.statuses)]
            .map(|(stream, reader)| (stream, reader.batches.first_seen.unwrap_or_default()));
        if self.is_recording && firsts.iter().any(|&(_, first)| first.checked_sub(self.start) == Some(1)) {
            return Ok(());
        }
        let late = firsts.into_iter().find(|&(_, first)| first.saturating_sub(self.start) > 1);
        late.map_or(Ok(()), |(stream, next)| Err(Broken::Gap { stream, after: self.start, next }))
    }
}
