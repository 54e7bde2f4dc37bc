//! Follows a source into the archive, on three threads: one reads, one stores, and one does the upkeep.
//!
//! The source's own past is the write-ahead log. While the store fails, the recorder stops reading and loses nothing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use hypergate_core::{ByStream, Cause, Follower, Gap, Height, Input, Item, Output, Stream};
use hypergate_sources::node::NodeSource;
use hypergate_sources::{Driver, Source, Waker};

use super::cutter::{Cadence, Cutter};
use super::jobs::{Encoded, Job};
use super::upkeep::Retention;
use crate::Archive;
use crate::error::{Error, Result};

const MAX_WAITING_JOBS: usize = 6;
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const RETRY_DELAY: Duration = Duration::from_secs(1);
const UPKEEP_INTERVAL: Duration = Duration::from_secs(5);
const SWEEP_INTERVAL: Duration = Duration::from_secs(6 * 3_600);

/// Gives the `/info` requests that SDKs make at their start, each with its answer now.
pub type Metadata = Box<dyn Fn() -> Vec<(String, Bytes)> + Send + Sync>;

#[derive(Default)]
pub struct RecorderStats {
    /// The last block whose diffs are stored.
    pub height: AtomicU64,
    pub failures: AtomicU64,
}

pub struct Recorder {
    pub archive: Archive,
    pub cadence: Cadence,
    pub retention: Retention,
    pub metadata: Metadata,
    pub stats: Arc<RecorderStats>,
}

/// Tells when it is time to end. All threads ask it.
type ShouldStop<'a> = &'a (dyn Fn() -> bool + Sync);

impl Recorder {
    /// Reads on from where the archive ends. Once it `should_stop`, it stores all that it has read, and returns.
    pub fn follow_node(&self, mut source: NodeSource, waker: &Waker, should_stop: ShouldStop) -> Result<()> {
        let (mut cutter, now) = (Cutter::new(self.cadence), Instant::now());
        let mut follower = Follower::without_updates(now);
        if let Some(ends) = self.ends() {
            source.resume_after(ends);
            Stream::ALL.into_iter().for_each(|stream| cutter.lanes[stream].start = Some(ends[stream]));
            // With the books of that block, the time that it was away gets its checkpoints too.
            if let Ok(books) = self.archive.books_at(ends[Stream::Diffs].min(ends[Stream::Statuses]), None) {
                follower.step(Input::Snapshot(Box::new(books)), now);
            }
        }
        self.run(Driver::new(Box::new(source), follower), cutter, waker, should_stop)
    }

    /// As [`follow_node`](Self::follow_node), for a source that begins where it likes.
    pub fn follow(&self, source: Box<dyn Source>, waker: &Waker, should_stop: ShouldStop) -> Result<()> {
        let driver = Driver::new(source, Follower::without_updates(Instant::now()));
        self.run(driver, Cutter::new(self.cadence), waker, should_stop)
    }

    /// The last stored block of each stream. `None` if there are no books to go on with.
    fn ends(&self) -> Option<ByStream<Height>> {
        let catalog = self.archive.catalog();
        let first_checkpoint = catalog.book_ranges().first().map(|&(first, _)| first);
        let start = first_checkpoint.or(catalog.start(Stream::Diffs))?;
        Some(ByStream::from_fn(|stream| catalog.end(stream).unwrap_or(start)))
    }

    fn run(&self, driver: Driver, cutter: Cutter, waker: &Waker, should_stop: ShouldStop) -> Result<()> {
        let (sender, jobs) = mpsc::sync_channel(MAX_WAITING_JOBS);
        let has_ended = AtomicBool::new(false);
        let is_ending = || should_stop() || has_ended.load(Relaxed);
        thread::scope(|scope| {
            let named = |name: &str| thread::Builder::new().name(name.into());
            let storing = named("archive-store").spawn_scoped(scope, || self.store_all(jobs, &is_ending))?;
            let upkeep = named("archive-upkeep").spawn_scoped(scope, || self.keep_up(&is_ending));
            let read = upkeep.map_err(Error::from).and_then(|_| self.read(driver, cutter, sender, waker, should_stop));
            has_ended.store(true, Relaxed);
            storing.join().unwrap_or_else(|_| Err(Error::Refused("a thread panicked".into()))).and(read)
        })
    }

    fn read(
        &self,
        mut driver: Driver,
        mut cutter: Cutter,
        jobs: SyncSender<Job>,
        waker: &Waker,
        should_stop: ShouldStop,
    ) -> Result<()> {
        // The storing thread hangs up only with an error of its own, which is the one to report.
        let send = |cutter: &mut Cutter| cutter.jobs.drain(..).all(|job| jobs.send(job).is_ok());
        while !should_stop() {
            let turn = driver.turn(Instant::now());
            if cutter.lanes[Stream::Diffs].start.is_none()
                && let Some(start) = first_height(&turn.outputs, driver.follower())
            {
                self.begin(start, driver.source(), &mut cutter, &send)?;
            }
            cutter.take(turn.outputs, driver.follower())?;
            if !send(&mut cutter) {
                return Ok(());
            }
            if turn.is_idle {
                waker.wait(POLL_INTERVAL);
            }
        }
        cutter.flush()?;
        send(&mut cutter);
        Ok(())
    }

    /// Takes the blocks between the archive's end and the source's `start` from the source's past.
    fn begin(
        &self,
        start: Height,
        source: &dyn Source,
        cutter: &mut Cutter,
        send: &dyn Fn(&mut Cutter) -> bool,
    ) -> Result<()> {
        let (ends, history) = (self.ends(), source.history());
        for stream in Stream::ALL {
            let kept = history.start(stream).ok().filter(|_| source.has(stream));
            // NATS keeps no past of it, so it begins with the first batch that is heard.
            if stream == Stream::Oracle && kept.is_none() {
                continue;
            }
            let after = ends.zip(kept).map_or(start, |(ends, kept)| ends[stream].max(kept).min(start));
            cutter.lanes[stream].start = Some(after);
            if after == start {
                continue;
            }
            let mut reached = after;
            for item in history.read(&[stream], after, start) {
                let Ok(item) =
                    item.inspect_err(|error| tracing::warn!("cannot read the blocks since the archive's end: {error}"))
                else {
                    let before = start.saturating_add(1);
                    cutter.push(Item::Gap(Gap { stream, after: reached, before, cause: Cause::Missing }))?;
                    break;
                };
                match &item {
                    Item::Batch(batch) => reached = batch.stamp.height,
                    // The source itself will give these.
                    Item::Gap(gap) if gap.cause == Cause::Unwritten => continue,
                    Item::Gap(_) => {}
                }
                cutter.push(item)?;
                send(cutter);
            }
        }
        Ok(())
    }

    fn store_all(&self, jobs: Receiver<Job>, is_ending: ShouldStop) -> Result<()> {
        // While the node does not answer, its last answers are the best that is known.
        let mut answers = BTreeMap::new();
        for job in jobs {
            let job = job.encode(|| {
                answers.extend((self.metadata)());
                Vec::from_iter(answers.clone())
            })?;
            while let Err(error) = self.archive.put(&job) {
                self.stats.failures.fetch_add(1, Relaxed);
                if is_ending() {
                    return Err(error);
                }
                tracing::warn!("{error}; trying again");
                thread::sleep(RETRY_DELAY);
            }
            match job {
                Encoded::Checkpoint(stamp, _) => tracing::info!(height = stamp.height, "stored a checkpoint"),
                Encoded::Segment(..) => {
                    self.stats.height.store(self.archive.catalog().end(Stream::Diffs).unwrap_or(0), Relaxed);
                }
            }
        }
        Ok(())
    }

    fn keep_up(&self, is_ending: ShouldStop) {
        let (first_commit, mut kept_at, mut swept_at) =
            (self.archive.catalog().number, Instant::now(), None::<Instant>);
        while !is_ending() {
            thread::sleep(POLL_INTERVAL);
            // What a crash left can be told from another writer's work only once its commit's number is taken.
            let has_committed = self.archive.catalog().number > first_commit;
            let mut outcome = Ok(());
            if has_committed && swept_at.is_none_or(|at| at.elapsed() > SWEEP_INTERVAL) {
                (outcome, swept_at) = (self.archive.sweep(), Some(Instant::now()));
            } else if kept_at.elapsed() > UPKEEP_INTERVAL {
                outcome = self.retention.apply(&self.archive).and(self.archive.merge_tables(is_ending));
                kept_at = Instant::now();
            }
            if let Err(error) = outcome {
                self.stats.failures.fetch_add(1, Relaxed);
                tracing::warn!("the archive's upkeep failed: {error}");
            }
        }
    }
}

/// The block above which a source has begun, if these outputs show it.
fn first_height(outputs: &[Output], follower: &Follower) -> Option<Height> {
    outputs.iter().find_map(|output| match output {
        Output::Loaded => Some(follower.books().stamp.height),
        Output::Block { block, .. } => Some(block.stamp.height.saturating_sub(1)),
        Output::Events(Item::Batch(batch)) => Some(batch.stamp.height.saturating_sub(1)),
        _ => None,
    })
}
