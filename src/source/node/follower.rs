//! The node as a [`Source`]: finds its files, joins a snapshot to them, and starts over when they break.

use std::mem;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::archive::FileArchive;
use super::blocks::{BlockReader, Broken, Step};
use super::folders::Folders;
use super::recovery::Recovery;
use super::stream::{HOUR_GRACE, Progress, StreamReader};
use super::watcher::Watcher;
use crate::book::Books;
use crate::domain::{Archive, Batch, Height, Stream};
use crate::source::{Doorbell, Next, Source};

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
    doorbell: Doorbell,
    phase: Phase,
    optional: Vec<StreamReader>,
    /// The highest block given or passed.
    height: Option<Height>,
    /// The highest block whose statuses were given.
    statuses_height: Option<Height>,
    /// The last block whose diffs were given as a hint.
    peeked: Height,
    last_look: Instant,
    last_progress: Instant,
    spinning_since: Option<Instant>,
}

impl NodeSource {
    pub fn new(data_dir: PathBuf, recovery: Recovery, doorbell: Doorbell) -> Self {
        Self {
            data_dir,
            folders: None,
            recovery,
            watcher: Watcher::new(doorbell.clone()),
            doorbell,
            phase: Phase::NeedsSnapshot,
            optional: Vec::new(),
            height: None,
            statuses_height: None,
            peeked: 0,
            last_look: Instant::now(),
            last_progress: Instant::now(),
            spinning_since: None,
        }
    }

    /// Tries these books before it asks the node.
    pub fn start_from(&mut self, books: Books) {
        self.recovery.offer(books);
    }

    fn advance(&mut self) -> Result<Next, Broken> {
        if self.watcher.take_folders_changed() {
            self.look_at_folders();
        }
        match &mut self.phase {
            Phase::NeedsSnapshot => self.start(),
            Phase::Joining(books, reader) => {
                // The time is final once the diffs have been read past the snapshot, or to their end.
                let progress = reader.advance()?;
                let Some(time) = reader.start_time().filter(|_| progress != Progress::Busy) else {
                    let waiting = format!("waiting for the node's files to reach block {}", books.stamp.height);
                    return self.idle(progress, Next::Waiting(waiting));
                };
                books.stamp.time = time;
                let Phase::Joining(books, reader) = mem::replace(&mut self.phase, Phase::NeedsSnapshot) else {
                    return Ok(Next::Busy);
                };
                self.phase = Phase::Following(reader);
                self.reach(books.stamp.height);
                Ok(Next::Reset(books))
            }
            Phase::Following(reader) => match reader.step()? {
                Step::Block(block) => {
                    self.reach(block.stamp.height);
                    self.statuses_height = self.statuses_height.max(Some(block.stamp.height));
                    Ok(Next::Block(block))
                }
                Step::Passed(batch) => {
                    self.statuses_height = self.statuses_height.max(Some(batch.stamp.height));
                    Ok(Next::Passed(batch))
                }
                Step::Pending(Progress::Drained)
                    if reader.is_mid_block()
                        && self.spinning_since.get_or_insert_with(Instant::now).elapsed() < SPIN =>
                {
                    std::thread::yield_now();
                    Ok(Next::Busy)
                }
                Step::Pending(progress) => {
                    let stalled = reader.stalled();
                    self.idle(progress, Next::Drained { stalled })
                }
            },
        }
    }

    fn reach(&mut self, height: Height) {
        self.height = self.height.max(Some(height));
        (self.last_progress, self.spinning_since) = (Instant::now(), None);
    }

    /// A snapshot is asked for only once there are files to go on with.
    fn start(&mut self) -> Result<Next, Broken> {
        if self.folders.is_none() {
            let folders = Folders::detect(&self.data_dir);
            let lacks = |&stream: &Stream| folders.as_ref().is_none_or(|folders| folders.files(stream).is_empty());
            if let Some(stream) = Stream::BOOKS.into_iter().find(lacks) {
                let (folder, flag, dir) = (stream.folder(), stream.node_flag(), self.data_dir.display());
                let what = format!("waiting for the node to write {folder}_by_block or _streaming ({flag}) in {dir}");
                return Ok(Next::Waiting(what));
            }
            self.adopt(folders);
        }
        let Some(folders) = &self.folders else { return Ok(Next::Busy) };
        let books = match self.recovery.poll() {
            Ok(books) => books,
            Err(meanwhile) => return Ok(meanwhile),
        };
        let height = books.stamp.height;
        let mut reader = BlockReader::open(folders, height, *self.statuses_height.get_or_insert(height), HOUR_GRACE)?;
        reader.is_recording = self.recovery.gave_file();
        self.phase = Phase::Joining(Box::new(books), Box::new(reader));
        self.last_progress = Instant::now();
        if self.optional.is_empty() {
            self.open_optional(self.height.unwrap_or(height));
        }
        Ok(Next::Busy)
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
            reader.inspect_err(|error| tracing::error!(%error, "cannot read {}", stream.folder())).ok()
        };
        self.optional = Stream::OPTIONAL.into_iter().filter_map(open).collect();
    }

    /// Does the housekeeping when no block is waiting.
    fn idle(&mut self, progress: Progress, drained: Next) -> Result<Next, Broken> {
        if progress == Progress::Busy {
            return Ok(Next::Busy);
        }
        if self.last_look.elapsed() > LOOK_INTERVAL {
            self.look_at_folders();
            if self.last_progress.elapsed() > LAYOUT_PATIENCE {
                self.last_progress = Instant::now();
                self.follow_newest_layout()?;
            }
            return Ok(Next::Busy);
        }
        Ok(if progress == Progress::Lingering {
            Next::Waiting("finishing the last hour's file".into())
        } else {
            drained
        })
    }

    fn look_at_folders(&mut self) {
        self.last_look = Instant::now();
        self.optional.iter_mut().for_each(StreamReader::folders_changed);
        if let Phase::Joining(_, reader) | Phase::Following(reader) = &mut self.phase {
            reader.folders_changed();
        }
        if let Some(folders) = &self.folders {
            self.watcher.watch(folders);
        }
    }

    fn follow_newest_layout(&mut self) -> Result<(), Broken> {
        let Some(newest) = Folders::detect(&self.data_dir).filter(|newest| Some(newest) != self.folders.as_ref())
        else {
            return Ok(());
        };
        self.adopt(Some(newest.clone()));
        if let Phase::Joining(_, reader) | Phase::Following(reader) = &mut self.phase {
            let height = reader.height();
            **reader = BlockReader::open(&newest, height, height, HOUR_GRACE)?;
            self.open_optional(self.height.unwrap_or(height));
        }
        Ok(())
    }
}

impl Source for NodeSource {
    fn poll(&mut self) -> Next {
        self.advance().unwrap_or_else(|broken| {
            self.distrust();
            Next::Doubt(broken.to_string())
        })
    }

    fn poll_optional(&mut self) -> Option<Batch> {
        let height = self.height?;
        self.optional.iter_mut().find_map(|reader| {
            match reader.advance() {
                Ok(Progress::Busy) => self.doorbell.ring(),
                Ok(Progress::Drained) if !reader.is_mid_line() => reader.batches.flush_through(height),
                Ok(_) => {}
                Err(error) => tracing::debug!(%error, "cannot read an optional stream"),
            }
            if let Some(damage) = reader.batches.damage.take() {
                tracing::warn!("account events may be missing: {}", damage.cause);
            }
            reader.batches.ready.pop_front_if(|batch| batch.stamp.height <= height)
        })
    }

    fn peek_diffs(&mut self) -> Option<Bytes> {
        let Phase::Following(reader) = &self.phase else { return None };
        let diffs = reader.next_diffs().filter(|diffs| diffs.stamp.height != self.peeked)?;
        self.peeked = diffs.stamp.height;
        Some(diffs.events.clone())
    }

    fn distrust(&mut self) {
        self.phase = Phase::NeedsSnapshot;
        self.recovery.begin();
    }

    fn has(&self, stream: Stream) -> bool {
        self.folders.as_ref().is_some_and(|folders| folders.hourly(stream).is_dir())
    }

    fn archive(&self) -> Arc<dyn Archive> {
        Arc::new(FileArchive { data_dir: self.data_dir.clone() })
    }
}
