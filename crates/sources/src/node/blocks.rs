//! Reads whole blocks from the files of the two book streams.

use std::time::{Duration, Instant};

use hypergate_core::lines::{BatchAssembler, BlockAssembler, Layout, Paired};
use hypergate_core::{Batch, Height, Stream};

use super::folders::{Folders, HourFile};
use super::marks::{FOLDER, Marks};
use super::stream::{Progress, StreamReader};
use crate::error::{Error, Result};

/// How long a line that skips heights waits for the next one to confirm it. A running node writes that sooner.
const CONFIRM_PATIENCE: Duration = Duration::from_millis(250);

pub struct BlockReader {
    pub blocks: BlockAssembler,
    layout: Layout,
    diffs: StreamReader,
    statuses: StreamReader,
    unconfirmed_since: Option<Instant>,
    marks: Option<Marks>,
}

/// What a node's block times did while they were watched.
pub struct MarksSurvey {
    /// How many blocks ended by their mark, before the next had begun.
    pub ended: usize,
    /// Whether an event came after its block's mark.
    pub is_broken: bool,
}

/// Follows a running node as closely as a gateway does, for this long. It blocks.
pub fn survey_marks(folders: &Folders, duration: Duration) -> Result<MarksSurvey> {
    let start = folders.newest(Stream::Statuses).unwrap_or_default().height;
    let mut reader = BlockReader::open(folders, start, Duration::ZERO)?;
    reader.use_marks(folders);
    let (began, mut ended) = (Instant::now(), 0);
    while began.elapsed() < duration && reader.marks.is_some() {
        match reader.step(Instant::now())? {
            Ok(Paired::Block(block)) => ended += usize::from(reader.blocks.highest_seen() == block.stamp.height),
            Err(Progress::Drained | Progress::Lingering) => {
                reader.folders_changed();
                std::thread::sleep(Duration::from_micros(100));
            }
            _ => {}
        }
    }
    Ok(MarksSurvey { ended, is_broken: reader.marks.is_none() })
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
            marks: None,
        })
    }

    /// A `by_block` line ends its own block, so there it changes nothing.
    pub fn use_marks(&mut self, folders: &Folders) {
        self.marks = (self.layout == Layout::Streaming).then(|| Marks::new(&folders.data_dir));
    }

    /// Ends the blocks that `other` has given, if the files still have their lines. Call it at the end of the files.
    /// Returns whether that changed anything.
    pub fn end_like(&mut self, other: &BlockAssembler) -> bool {
        let end = |own: &mut BatchAssembler, theirs: &BatchAssembler| {
            let before = own.marked();
            if own.position() >= theirs.highest_seen() {
                own.mark(other.height());
            }
            own.marked() > before
        };
        let BlockAssembler { diffs, statuses, .. } = &mut self.blocks;
        self.layout == Layout::Streaming && end(diffs, &other.diffs) | end(statuses, &other.statuses)
    }

    pub fn has_broken_marks(&self) -> bool {
        self.blocks.diffs.is_mark_broken() || self.blocks.statuses.is_mark_broken()
    }

    pub fn folders_changed(&mut self) {
        self.marks.iter_mut().for_each(Marks::folders_changed);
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

    /// Reads only the diffs. Gives those of the next `by_block` block, if none of its statuses have been read.
    pub fn read_lone_diffs(&mut self, now: Instant) -> Result<Option<Batch>> {
        if self.layout != Layout::ByBlock || self.statuses.is_mid_line() {
            return Ok(None);
        }
        self.diffs.advance(&mut self.blocks.diffs, now)?;
        Ok(self.blocks.lone_diffs().cloned())
    }

    /// Whether the next line of statuses is of this block, and has been written to its end.
    pub fn has_statuses_of(&self, height: Height) -> bool {
        self.statuses.peek_height() == Some(height)
    }

    /// Reads until the next block could be taken, or the files end.
    pub fn advance(&mut self, now: Instant) -> Result<Progress> {
        // The mark is from the last call. So the caller has since seen any new file that has lines of its block.
        let mark = self.marks.as_ref().and_then(|marks| marks.last);
        let read = |reader: &mut StreamReader, batches: &mut BatchAssembler| {
            let mut progress = reader.advance(batches, now)?;
            // A marked block with no lines is empty, unless a jump of the node's clock has put them in another file.
            if progress == Progress::Drained && mark > Some(batches.position().max(batches.marked())) {
                reader.expect_other_file();
                progress = reader.advance(batches, now)?;
            }
            if let Some(height) = mark.filter(|_| progress == Progress::Drained && !reader.is_mid_line()) {
                batches.mark(height);
            }
            Ok::<_, Error>(progress)
        };
        let diffs = read(&mut self.diffs, &mut self.blocks.diffs)?;
        let mut progress = read(&mut self.statuses, &mut self.blocks.statuses)?.max(diffs);
        if self.has_broken_marks() && self.marks.take().is_some() {
            tracing::warn!("an event came after its block's line in {FOLDER}, so --block-times is off until a restart");
        }
        if self.marks.as_mut().is_some_and(|marks| marks.read(|after, before| self.blocks.note_unmarked(after, before)))
        {
            progress = Progress::Busy;
        }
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
