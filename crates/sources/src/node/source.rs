//! The node as a [`Source`]: finds its files, joins a snapshot to them, and starts over when they break.

use std::mem;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hypergate_core::book::Books;
use hypergate_core::lines::BatchAssembler;
use hypergate_core::{Batch, Height, History, Input, Stream};

use super::blocks::{BlockReader, Step};
use super::folders::Folders;
use super::history::FileHistory;
use super::recovery::Recovery;
use super::stream::{HOUR_GRACE, Progress, StreamReader};
use super::watcher::Watcher;
use crate::error::Result;
use crate::source::Source;
use crate::waker::Waker;

/// How often the folders are looked at, in case their events were lost.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// After this long without a block, the node may have come back with the other layout.
const LAYOUT_PATIENCE: Duration = Duration::from_secs(2);
/// A block's lines come within a fraction of this. Staying awake for them saves a wake-up on every block.
const SPIN: Duration = Duration::from_millis(2);

enum Phase {
    NeedsSnapshot,
    /// The files have not reached the snapshot yet.
    Joining(Box<Books>, Box<BlockReader>),
    Following(Box<BlockReader>),
}

pub struct NodeSource {
    data_dir: PathBuf,
    folders: Option<Folders>,
    recovery: Recovery,
    watcher: Watcher,
    waker: Waker,
    phase: Phase,
    optional: Vec<(StreamReader, BatchAssembler)>,
    /// The statuses of the block whose diffs were given last. Its fills go first, as they are quicker to read.
    held_statuses: Option<Batch>,
    /// The highest block given, or passed over by a snapshot.
    height: Option<Height>,
    /// The highest block whose statuses were given.
    statuses_height: Option<Height>,
    /// The last block whose diffs were given as a hint.
    hinted: Height,
    last_look: Instant,
    last_progress: Instant,
    spinning_since: Option<Instant>,
}

impl NodeSource {
    pub fn new(data_dir: PathBuf, recovery: Recovery, waker: Waker, now: Instant) -> Self {
        Self {
            data_dir,
            folders: None,
            recovery,
            watcher: Watcher::new(waker.clone()),
            waker,
            phase: Phase::NeedsSnapshot,
            optional: Vec::new(),
            held_statuses: None,
            height: None,
            statuses_height: None,
            hinted: 0,
            last_look: now,
            last_progress: now,
            spinning_since: None,
        }
    }

    /// Tries these books before it asks the node.
    pub fn start_from(&mut self, books: Books, now: Instant) {
        self.recovery.offer(books, now);
    }

    fn advance(&mut self, now: Instant) -> Result<Input> {
        if self.watcher.take_folders_changed() {
            self.look_at_folders(now);
        }
        match &mut self.phase {
            Phase::NeedsSnapshot => self.start(now),
            Phase::Joining(books, reader) => {
                // The time is final once the diffs have been read past the snapshot, or to their end.
                let progress = reader.advance(now)?;
                let Some(time) = reader.blocks.start_time().filter(|_| progress != Progress::Busy) else {
                    let waiting = format!("waiting for the node's files to reach block {}", books.stamp.height);
                    return self.idle(progress, Input::Waiting(waiting), now);
                };
                books.stamp.time = time;
                let Phase::Joining(books, reader) = mem::replace(&mut self.phase, Phase::NeedsSnapshot) else {
                    return Ok(Input::Busy);
                };
                self.phase = Phase::Following(reader);
                self.reach(books.stamp.height, now);
                Ok(Input::Snapshot(books))
            }
            Phase::Following(reader) => match reader.step(now)? {
                Step::Block(block) => {
                    self.reach(block.stamp.height, now);
                    self.statuses_height = self.statuses_height.max(Some(block.stamp.height));
                    let [diffs, statuses] = block.into_batches();
                    self.held_statuses = Some(statuses);
                    Ok(Input::Batch(diffs))
                }
                Step::Earlier(batch) => {
                    self.statuses_height = self.statuses_height.max(Some(batch.stamp.height));
                    Ok(Input::Batch(batch))
                }
                Step::Pending(Progress::Drained)
                    if reader.is_mid_block() && now - *self.spinning_since.get_or_insert(now) < SPIN =>
                {
                    let diffs = reader.blocks.diffs.peek().filter(|diffs| diffs.stamp.height != self.hinted);
                    if let Some(diffs) = diffs {
                        self.hinted = diffs.stamp.height;
                        return Ok(Input::Upcoming(diffs.events.clone()));
                    }
                    std::thread::yield_now();
                    Ok(Input::Busy)
                }
                Step::Pending(progress) => {
                    let stalled = reader.blocks.stalled();
                    self.idle(progress, Input::Drained { stalled }, now)
                }
            },
        }
    }

    fn reach(&mut self, height: Height, now: Instant) {
        self.height = self.height.max(Some(height));
        self.last_progress = now;
        self.spinning_since = None;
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
        let books = match self.recovery.poll(now) {
            Ok(books) => books,
            Err(meanwhile) => return Ok(meanwhile),
        };
        let height = books.stamp.height;
        let mut reader = BlockReader::open(folders, height, *self.statuses_height.get_or_insert(height), HOUR_GRACE)?;
        reader.blocks.is_recording = self.recovery.gave_file();
        self.phase = Phase::Joining(Box::new(books), Box::new(reader));
        self.last_progress = now;
        if self.optional.is_empty() {
            self.open_optional(self.height.unwrap_or(height));
        }
        Ok(Input::Busy)
    }

    fn adopt(&mut self, folders: Option<Folders>) {
        if let Some(folders) = &folders {
            tracing::info!("following the {} files in {}", folders.layout.name(), folders.data_dir.display());
            self.watcher.watch(folders);
        }
        self.folders = folders;
        self.optional.clear();
    }

    fn open_optional(&mut self, start: Height) {
        let Some(folders) = &self.folders else { return };
        let open = |stream: Stream| {
            let reader = StreamReader::open(folders, stream, start, HOUR_GRACE);
            let reader = reader.inspect_err(|error| tracing::error!(%error, "cannot read {}", stream.folder())).ok()?;
            Some((reader, BatchAssembler::new(stream, folders.layout, start)))
        };
        self.optional = Stream::OPTIONAL.into_iter().filter_map(open).collect();
    }

    /// A batch of an optional stream, from a block that has been given or passed over.
    fn poll_optional(&mut self, now: Instant) -> Option<Batch> {
        let height = self.height?;
        self.optional.iter_mut().find_map(|(reader, batches)| {
            match reader.advance(batches, now) {
                Ok(Progress::Busy) => self.waker.wake(),
                Ok(Progress::Drained) if !reader.is_mid_line() => batches.flush_through(height),
                Ok(_) => {}
                Err(error) => tracing::debug!(%error, "cannot read an optional stream"),
            }
            if let Some(damage) = batches.take_damage() {
                tracing::warn!("account events may be missing: {}", damage.cause);
            }
            batches.pop_through(height)
        })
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
        self.optional.iter_mut().for_each(|(reader, _)| reader.folders_changed());
        if let Phase::Joining(_, reader) | Phase::Following(reader) = &mut self.phase {
            reader.folders_changed();
        }
        if let Some(folders) = &self.folders {
            self.watcher.watch(folders);
        }
    }

    fn follow_newest_layout(&mut self) -> Result<()> {
        let Some(newest) = Folders::detect(&self.data_dir).filter(|newest| Some(newest) != self.folders.as_ref())
        else {
            return Ok(());
        };
        self.adopt(Some(newest.clone()));
        if let Phase::Joining(_, reader) | Phase::Following(reader) = &mut self.phase {
            let height = reader.blocks.height();
            **reader = BlockReader::open(&newest, height, height, HOUR_GRACE)?;
            self.open_optional(self.height.unwrap_or(height));
        }
        Ok(())
    }
}

impl Source for NodeSource {
    fn poll(&mut self, now: Instant) -> Input {
        if self.held_statuses.is_some() {
            return self.poll_optional(now).or_else(|| self.held_statuses.take()).map_or(Input::Busy, Input::Batch);
        }
        match self.advance(now) {
            Ok(input) if input.is_idle() => self.poll_optional(now).map_or(input, Input::Batch),
            Ok(input) => input,
            Err(error) => Input::Gap(error.to_string()),
        }
    }

    fn resync(&mut self, now: Instant) {
        self.phase = Phase::NeedsSnapshot;
        self.recovery.begin(now);
    }

    fn has(&self, stream: Stream) -> bool {
        self.folders.as_ref().is_some_and(|folders| folders.hourly(stream).is_dir())
    }

    fn history(&self) -> Arc<dyn History> {
        Arc::new(FileHistory { data_dir: self.data_dir.clone() })
    }
}
