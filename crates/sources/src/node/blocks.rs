//! Reads whole blocks from the files of the two book streams.

use std::time::{Duration, Instant};

use hypergate_core::lines::{BlockAssembler, Layout, Paired};
use hypergate_core::{Height, Stream};

use super::folders::{Folders, HourFile};
use super::stream::{Progress, StreamReader};
use crate::error::Result;

/// How long a line that skips heights waits for the next one to confirm it. A running node writes that sooner.
const CONFIRM_PATIENCE: Duration = Duration::from_millis(250);

pub struct BlockReader {
    pub blocks: BlockAssembler,
    layout: Layout,
    diffs: StreamReader,
    statuses: StreamReader,
    unconfirmed_since: Option<Instant>,
}

impl BlockReader {
    /// Reads the blocks above `start`.
    pub fn open(folders: &Folders, start: Height, grace: Duration) -> Result<Self> {
        Ok(Self {
            blocks: BlockAssembler::new(folders.layout, start),
            layout: folders.layout,
            diffs: StreamReader::open(folders, Stream::Diffs, start, grace)?,
            statuses: StreamReader::open(folders, Stream::Statuses, start, grace)?,
            unconfirmed_since: None,
        })
    }

    pub fn folders_changed(&mut self) {
        self.diffs.folders_changed();
        self.statuses.folders_changed();
    }

    /// The file of the statuses that is being read.
    pub fn hour(&self) -> Option<&HourFile> {
        self.statuses.hour()
    }

    /// Whether some of the next `by_block` block is there, so that the rest should be moments away.
    pub fn is_mid_block(&self) -> bool {
        let has_line = self.blocks.diffs.peek().or(self.blocks.statuses.peek()).is_some();
        self.layout == Layout::ByBlock && (has_line || self.diffs.is_mid_line() || self.statuses.is_mid_line())
    }

    /// Reads until the next block could be taken, or the files end.
    pub fn advance(&mut self, now: Instant) -> Result<Progress> {
        let diffs = self.diffs.advance(&mut self.blocks.diffs, now)?;
        let progress = self.statuses.advance(&mut self.blocks.statuses, now)?.max(diffs);
        let is_unconfirmed = self.blocks.diffs.unconfirmed().or(self.blocks.statuses.unconfirmed()).is_some();
        self.unconfirmed_since = self.unconfirmed_since.or(Some(now)).filter(|_| is_unconfirmed);
        if progress == Progress::Drained && self.unconfirmed_since.is_some_and(|since| now - since >= CONFIRM_PATIENCE)
        {
            self.blocks.confirm_all();
        }
        Ok(progress)
    }

    /// The next step, or why there is none. That is never [`Progress::Ready`].
    pub fn step(&mut self, now: Instant) -> Result<Result<Paired, Progress>> {
        let progress = self.advance(now)?;
        // Taking a gap that is of no account can leave a stream with more to read.
        Ok(self.blocks.pop().ok_or(if progress == Progress::Ready { Progress::Busy } else { progress }))
    }
}
