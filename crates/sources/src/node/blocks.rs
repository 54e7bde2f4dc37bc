//! Reads whole blocks from the files of the two book streams.

use std::time::{Duration, Instant};

use hypergate_core::lines::{BlockAssembler, Layout};
use hypergate_core::{Batch, Block, Height, Stream};

use super::folders::Folders;
use super::stream::{Progress, StreamReader};
use crate::error::Result;

pub enum Step {
    Block(Block),
    /// Statuses from before the start, if they were asked for.
    Earlier(Batch),
    /// No block yet. It is never [`Progress::Ready`].
    Pending(Progress),
}

pub struct BlockReader {
    pub blocks: BlockAssembler,
    layout: Layout,
    diffs: StreamReader,
    statuses: StreamReader,
}

impl BlockReader {
    /// Reads the blocks above `start`, and before them the statuses above `statuses_start`.
    pub fn open(folders: &Folders, start: Height, statuses_start: Height, grace: Duration) -> Result<Self> {
        Ok(Self {
            blocks: BlockAssembler::with_earlier_statuses(folders.layout, start, statuses_start),
            layout: folders.layout,
            diffs: StreamReader::open(folders, Stream::Diffs, start, grace)?,
            statuses: StreamReader::open(folders, Stream::Statuses, statuses_start.min(start), grace)?,
        })
    }

    pub fn folders_changed(&mut self) {
        self.diffs.folders_changed();
        self.statuses.folders_changed();
    }

    /// Whether some of the next `by_block` block is there, so that the rest should be moments away.
    pub fn is_mid_block(&self) -> bool {
        let has_line = self.blocks.diffs.peek().or(self.blocks.statuses.peek()).is_some();
        self.layout == Layout::ByBlock && (has_line || self.diffs.is_mid_line() || self.statuses.is_mid_line())
    }

    /// Reads until the next block could be taken, or the files end.
    pub fn advance(&mut self, now: Instant) -> Result<Progress> {
        let diffs = self.diffs.advance(&mut self.blocks.diffs, now)?;
        let statuses = self.statuses.advance(&mut self.blocks.statuses, now)?;
        self.blocks.check()?;
        Ok(diffs.max(statuses))
    }

    pub fn step(&mut self, now: Instant) -> Result<Step> {
        let progress = self.advance(now)?.max(Progress::Drained);
        if let Some(earlier) = self.blocks.pop_earlier() {
            return Ok(Step::Earlier(earlier));
        }
        Ok(self.blocks.pop()?.map_or(Step::Pending(progress), Step::Block))
    }
}
