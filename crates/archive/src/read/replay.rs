//! The archive as a [`Source`], which gives a range of the past at a chosen pace.

use std::collections::VecDeque;
use std::str::FromStr;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use hypergate_core::{Height, History, Input, Millis, Stamp, Stream};
use hypergate_sources::{Source, Waker};
use parking_lot::Mutex;

use super::{Playback, When};
use crate::Archive;
use crate::error::Result;

const READ_AHEAD_STEPS: usize = 16;
/// Between the first subscription and the first block, so that a client can make its others.
const HEAD_START: Duration = Duration::from_secs(1);
const IDLE_WAIT: Duration = Duration::from_millis(5);
const DELIVERY_WAIT: Duration = Duration::from_micros(20);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Speed {
    /// So many times the blocks' own pace.
    Times(f64),
    /// As fast as the slowest client reads.
    Max,
}

impl FromStr for Speed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let times = text.trim().parse().ok().filter(|times| (0.001..=1e6).contains(times)).map(Self::Times);
        times.or((text.trim() == "max").then_some(Self::Max)).ok_or("expected a number from 0.001 to 1000000, or max")
    }
}

/// The clients of a replay.
pub trait ReplayClients: Send + Sync {
    /// Whether someone has subscribed, and the clock may start.
    fn is_ready(&self) -> bool;

    /// Whether their sockets have taken all that has been published.
    fn has_caught_up(&self) -> bool;
}

/// Where a replay stands, for the thread that polls it.
#[derive(Default)]
pub struct ReplayClock {
    /// Nothing is played until it is set.
    pub clients: OnceLock<Box<dyn ReplayClients>>,
    state: Mutex<ClockState>,
}

#[derive(Default)]
struct ClockState {
    played: Duration,
    wait: Duration,
    outcome: Option<Result<()>>,
}

impl ReplayClock {
    /// How much of the chain's time has been played.
    pub fn played(&self) -> Duration {
        self.state.lock().played
    }

    /// How long there is no point in polling the replay.
    pub fn wait(&self) -> Duration {
        self.state.lock().wait
    }

    /// Gives something once, when the last block has been delivered or the archive has failed.
    pub fn take_outcome(&self) -> Option<Result<()>> {
        self.state.lock().outcome.take()
    }
}

/// A block, a gap or a recovery, with the block that is the last after it.
type Step = (Stamp, Vec<Input>);

pub struct Replay {
    archive: Archive,
    streams: Vec<Stream>,
    speed: Speed,
    clock: Arc<ReplayClock>,
    steps: Receiver<Result<Step>>,
    next: Option<Step>,
    inputs: VecDeque<Input>,
    /// When the clock starts, once that is known.
    starts_at: Option<Instant>,
    start_time: Millis,
    /// The block before its first, and its last.
    pub range: (Height, Height),
}

impl Replay {
    /// Loads the books at `from`.
    pub fn open(
        archive: &Archive,
        (from, to): (Option<When>, Option<When>),
        speed: Speed,
        clock: Arc<ReplayClock>,
        waker: Waker,
    ) -> Result<Self> {
        let range = archive.range(Stream::Diffs, &Stream::EVENTS, (from, to))?;
        let is_held = |&stream: &Stream| archive.catalog().uncovered(stream, range.0, range.1) != [range];
        let streams: Vec<_> = Stream::ALL.into_iter().filter(is_held).collect();
        let (mut playback, inputs) = Playback::open(archive, &streams, range, None)?;
        let start_time = playback.stamp.time;

        let (sender, steps) = mpsc::sync_channel(READ_AHEAD_STEPS);
        thread::Builder::new().name("replay".into()).spawn(move || {
            while let Some(step) = playback.next_step().transpose() {
                let has_failed = step.is_err();
                if sender.send(step.map(|inputs| (playback.stamp, inputs))).is_err() || has_failed {
                    break;
                }
                waker.wake();
            }
        })?;
        let (archive, inputs) = (archive.clone(), inputs.into());
        Ok(Self { archive, streams, speed, clock, steps, next: None, inputs, starts_at: None, start_time, range })
    }

    /// Queues the next step if it is due. The error says how long to wait.
    fn advance(&mut self) -> Result<(), Duration> {
        let (now, clients) = (Instant::now(), self.clock.clients.get().ok_or(IDLE_WAIT)?);
        self.starts_at = self.starts_at.or_else(|| clients.is_ready().then(|| now + HEAD_START));
        let running = self.starts_at.and_then(|at| now.checked_duration_since(at)).ok_or(IDLE_WAIT)?;

        let step = match self.next.take().map_or_else(|| self.steps.try_recv(), |step| Ok(Ok(step))) {
            Ok(Ok(step)) => step,
            Err(TryRecvError::Empty) => return Err(IDLE_WAIT),
            Err(TryRecvError::Disconnected) if !clients.has_caught_up() => return Err(IDLE_WAIT),
            end => {
                self.clock.state.lock().outcome.get_or_insert(end.map_or(Ok(()), |failed| failed.map(drop)));
                return Err(IDLE_WAIT);
            }
        };
        let played = Duration::from_millis(step.0.time.saturating_sub(self.start_time));
        let wait = match self.speed {
            Speed::Times(times) => {
                Duration::try_from_secs_f64(played.as_secs_f64() / times).unwrap_or(Duration::MAX).checked_sub(running)
            }
            Speed::Max => (!clients.has_caught_up()).then_some(DELIVERY_WAIT),
        };
        if let Some(wait) = wait {
            self.next = Some(step);
            return Err(wait.min(IDLE_WAIT));
        }
        let mut state = self.clock.state.lock();
        state.played = state.played.max(played);
        self.inputs.extend(step.1);
        Ok(())
    }
}

impl Source for Replay {
    fn poll(&mut self, _: Instant) -> Input {
        if let Some(input) = self.inputs.pop_front() {
            return input;
        }
        // The caller reads the clock between two polls, so a block's first input comes at the block's own time.
        let outcome = self.advance();
        self.clock.state.lock().wait = outcome.err().unwrap_or_default();
        if outcome.is_ok() { Input::Busy } else { Input::DRAINED }
    }

    /// The recorder met the same fault, so the playback knows of it and gives the next checkpoint.
    fn resync(&mut self, _: Instant) {}

    fn has(&self, stream: Stream) -> bool {
        self.streams.contains(&stream)
    }

    fn history(&self) -> Arc<dyn History> {
        Arc::new(self.archive.clone())
    }
}
