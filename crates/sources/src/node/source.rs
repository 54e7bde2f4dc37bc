//! The node as a [`Source`]: finds its files, follows them, and joins a snapshot to them whenever one is needed.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hypergate_core::book::Books;
use hypergate_core::{ByStream, Height, History, Input, Stream};

use super::folders::Folders;
use super::history::FileHistory;
use super::joining::{Joining, Step, check_lead};
use super::live::LiveReader;
use super::recovery::{Pending, Recovery};
use super::stream::Progress;
use super::watcher::Watcher;
use crate::error::{Error, Result};
use crate::source::Source;
use crate::waker::Waker;

/// How often the folders are looked at, in case their events were lost.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// After this long without a block, the node may have come back with the other layout.
const LAYOUT_PATIENCE: Duration = Duration::from_secs(2);

/// A node writes a line every few microseconds. What comes this soon after a part goes into one more, not into many.
const PART_INTERVAL: Duration = Duration::from_micros(150);

pub struct NodeSource {
    data_dir: PathBuf,
    folders: Option<Folders>,
    watcher: Watcher,
    /// Where reading begins. If this is not set, it is at the first snapshot.
    starts: Option<ByStream<Height>>,
    live: Option<LiveReader>,
    /// The first snapshot, while the files are searched for its block.
    first: Option<(Box<Books>, Instant)>,
    recovery: Recovery,
    needs_snapshot: bool,
    /// A snapshot below this cannot lead to the present.
    least_snapshot: Height,
    joining: Option<Joining>,
    uses_marks: bool,
    last_look: Instant,
    last_progress: Instant,
}

impl NodeSource {
    pub fn new(data_dir: PathBuf, recovery: Recovery, waker: Waker, now: Instant) -> Self {
        Self {
            data_dir,
            folders: None,
            watcher: Watcher::new(waker),
            starts: None,
            live: None,
            first: None,
            recovery,
            needs_snapshot: true,
            least_snapshot: 0,
            joining: None,
            uses_marks: false,
            last_look: now,
            last_progress: now,
        }
    }

    /// Has the node's block times end its `streaming` blocks, for as long as no event comes after its block's line.
    pub fn use_block_times(&mut self) {
        self.uses_marks = true;
    }

    /// Tries these books before it asks the node.
    pub fn offer(&mut self, books: Books, now: Instant) {
        self.recovery.offer(books, now);
    }

    /// For a reader who has each stream up to some block: gives what comes after, wherever the first snapshot is.
    pub fn resume_after(&mut self, heights: ByStream<Height>) {
        self.starts = Some(heights);
    }

    fn advance(&mut self, now: Instant) -> Result<Input> {
        if !self.live.as_ref().is_some_and(LiveReader::is_giving_block) && self.watcher.take_folders_changed() {
            self.look_at_folders(now);
        }
        let Some(live) = &mut self.live else { return self.start(now) };
        if let Some((mut books, since)) = self.first.take() {
            let progress = match live.find_start(now) {
                Ok(Ok(stamp)) => {
                    books.stamp = stamp;
                    return Ok(self.give(books, now));
                }
                outcome => outcome.map(|found| found.err().unwrap_or(Progress::Busy)),
            };
            let height = books.stamp.height;
            let lead = check_lead(height, live.blocks().highest_seen(), now - since);
            match lead.err().filter(|_| self.recovery.has_node() && matches!(progress, Ok(Progress::Drained))) {
                Some(error) => {
                    self.recovery.reject(&error);
                    self.live = None;
                }
                None => self.first = Some((books, since)),
            }
            return self.idle(progress?, Input::Waiting(waiting_for_files(height)), now);
        }
        match live.poll(now)? {
            Ok(input) => {
                match &input {
                    Input::Gap(gap) if Stream::BOOKS.contains(&gap.stream) => {
                        self.least_snapshot = self.least_snapshot.max(gap.last());
                    }
                    Input::Batch(batch) if batch.stream == Stream::Statuses => self.last_progress = now,
                    Input::Part(_) => self.watcher.rest(PART_INTERVAL),
                    _ => {}
                }
                Ok(input)
            }
            Err(Progress::Busy) => Ok(Input::Busy),
            Err(progress) => {
                if live.is_being_written(now) {
                    self.watcher.expect_more();
                }
                let stalled = live.blocks().stalled();
                match self.recover(now) {
                    Ok(input) => Ok(input),
                    Err(waiting) => self.idle(progress, Input::Drained { stalled, waiting }, now),
                }
            }
        }
    }

    /// A snapshot is asked for only once there are files to go on with.
    fn start(&mut self, now: Instant) -> Result<Input> {
        if self.folders.is_none() {
            let folders = Folders::detect(&self.data_dir);
            let lacks = |&stream: &Stream| folders.as_ref().is_none_or(|folders| folders.files(stream).is_empty());
            if let Some(stream) = Stream::BOOKS.into_iter().find(lacks) {
                let (folder, flag, dir) = (stream.folder(), stream.node_flag(), self.data_dir.display());
                let what = format!("waiting for the node to write {folder}_by_block or _streaming ({flag}) in {dir}");
                return Ok(Input::Waiting(what));
            }
            self.adopt(folders);
        }
        let Some(folders) = &self.folders else { return Ok(Input::Busy) };
        self.last_progress = now;
        if let Some(starts) = self.starts {
            self.live = Some(LiveReader::open(folders, starts)?.with_marks(self.uses_marks, folders));
            return Ok(Input::Busy);
        }
        let height = match &self.first {
            Some((books, _)) => books.stamp.height,
            None => match self.recovery.poll(now) {
                Ok(books) => self.first.insert((Box::new(books), now)).0.stamp.height,
                Err(Pending::Waiting(what)) => return Ok(Input::Waiting(what)),
                Err(Pending::Lost(cause)) => return Ok(Input::Lost(cause)),
            },
        };
        let live = LiveReader::open(folders, ByStream::from_fn(|_| height))?;
        let live = self.live.insert(live.with_marks(self.uses_marks, folders));
        live.blocks().is_recording = self.recovery.gave_file();
        Ok(Input::Busy)
    }

    fn give(&mut self, books: Box<Books>, now: Instant) -> Input {
        self.needs_snapshot = false;
        self.last_progress = now;
        Input::Snapshot(books)
    }

    /// Does a little towards a snapshot, if one is needed. The error says what that waits for, if anything.
    fn recover(&mut self, now: Instant) -> Result<Input, Option<String>> {
        let (true, Some(live), Some(folders)) = (self.needs_snapshot, &mut self.live, &self.folders) else {
            return Err(None);
        };
        if live.awaits_statuses() {
            return Err(None);
        }
        let joining = match self.joining.take() {
            Some(joining) => joining,
            None => match self.recovery.poll(now) {
                Ok(books) => Joining::Ahead(Box::new(books), now),
                Err(Pending::Waiting(what)) => return Err(Some(what)),
                Err(Pending::Lost(cause)) => return Ok(Input::Lost(cause)),
            },
        };
        let height = joining.height();
        let step = match height < self.least_snapshot {
            true => Err(Error::NoSnapshot(format!("the snapshot of block {height} is from before the fault"))),
            false => joining.step(live, folders, now),
        };
        match step {
            Ok(Step::Joined(books)) => return Ok(self.give(books, now)),
            Ok(Step::Busy(joining)) => self.joining = Some(joining),
            Ok(Step::Waiting(joining)) => {
                self.joining = Some(joining);
                return Err(Some(waiting_for_files(height.max(live.stamp().height))));
            }
            Err(error) => self.recovery.reject(&error),
        }
        Ok(Input::Busy)
    }

    fn adopt(&mut self, folders: Option<Folders>) {
        if let Some(folders) = &folders {
            tracing::info!("following the {} files in {}", folders.layout.name(), folders.data_dir.display());
            self.watcher.watch(folders, self.uses_marks);
        }
        self.folders = folders;
    }

    /// Does the housekeeping when no block is waiting.
    fn idle(&mut self, progress: Progress, drained: Input, now: Instant) -> Result<Input> {
        if progress == Progress::Busy {
            return Ok(Input::Busy);
        }
        if now - self.last_look > LOOK_INTERVAL {
            self.look_at_folders(now);
            if now - self.last_progress > LAYOUT_PATIENCE {
                self.last_progress = now;
                self.follow_newest_layout()?;
            }
            return Ok(Input::Busy);
        }
        if progress == Progress::Lingering {
            return Ok(Input::Waiting("finishing the last hour's file".into()));
        }
        Ok(drained)
    }

    fn look_at_folders(&mut self, now: Instant) {
        self.last_look = now;
        if let Some(folders) = &self.folders {
            self.live.iter_mut().for_each(|live| live.folders_changed(folders));
            self.watcher.watch(folders, self.uses_marks);
        }
    }

    fn follow_newest_layout(&mut self) -> Result<()> {
        let Some(newest) = Folders::detect(&self.data_dir).filter(|newest| Some(newest) != self.folders.as_ref())
        else {
            return Ok(());
        };
        self.live = self.live.as_ref().map(|live| live.reopen(&newest)).transpose()?;
        self.adopt(Some(newest));
        Ok(())
    }
}

fn waiting_for_files(height: Height) -> String {
    format!("waiting for the node's files to reach block {height}")
}

impl Source for NodeSource {
    /// A file that cannot be read now, for want of descriptors perhaps, is tried again.
    fn poll(&mut self, now: Instant) -> Input {
        self.advance(now).unwrap_or_else(|error| Input::Waiting(error.to_string()))
    }

    fn resync(&mut self, now: Instant) {
        if !std::mem::replace(&mut self.needs_snapshot, true) {
            self.recovery.begin(now);
        }
    }

    fn has(&self, stream: Stream) -> bool {
        self.live.as_ref().is_some_and(|live| live.has(stream))
    }

    fn history(&self) -> Arc<dyn History> {
        Arc::new(FileHistory { data_dir: self.data_dir.clone() })
    }
}
