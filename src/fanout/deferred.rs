//! Big work, such as a snapshot or a replay. It holds its place in an outbox and is done off the engine, when the
//! socket is ready for it.

use std::num::NonZero;
use std::sync::{Arc, LazyLock, Weak};
use std::time::{Duration, Instant};
use std::{iter, panic, thread};

use tokio::sync::Semaphore;

use super::frame::Frame;
use super::memory::Charge;
use crate::domain::Stamp;
use crate::ws::{Close, Encoding};

/// How much one turn makes. A long replay then holds little memory, and shares the background threads.
const BYTES_PER_TURN: usize = 1 << 20;
pub const TURN: Duration = Duration::from_millis(5);

/// Half the cores, so that the engine and the sockets always have the rest.
pub(super) static TURNS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new((thread::available_parallelism().map_or(1, NonZero::get) / 2).max(1)));

/// Runs slow work on a background thread.
pub async fn in_background<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let turn = TURNS.acquire().await;
    let outcome = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work()
    });
    match outcome.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(cause)) => panic::resume_unwind(cause),
        // The runtime is shutting down, and is about to drop this task too.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Frames that are yet to be made. An error closes the connection, since the frames behind would leave a hole.
pub struct Deferred {
    steps: Box<dyn Iterator<Item = Result<Option<Frame>, Close>> + Send>,
    /// About how much memory it keeps alive.
    pub(super) weight: usize,
    /// Set by a turn that found nothing left to make.
    pub(super) is_finished: bool,
}

impl Deferred {
    pub fn new(weight: usize, frames: impl Iterator<Item = Result<Frame, Close>> + Send + 'static) -> Self {
        Self::in_steps(weight, frames.map(|frame| frame.map(Some)))
    }

    /// For work that can go long without a frame. A turn can end after any step.
    pub fn in_steps(weight: usize, steps: impl Iterator<Item = Result<Option<Frame>, Close>> + Send + 'static) -> Self {
        let charge = Charge::new(weight);
        Self { steps: Box::new(steps.fuse().inspect(move |_| _ = &charge)), weight, is_finished: false }
    }

    /// Makes the next frames, compressed if need be.
    pub(super) async fn advance(mut self, encoding: Encoding) -> (Self, Result<Vec<Frame>, Close>) {
        in_background(move || {
            let (mut made, mut bytes, began) = (Vec::new(), 0, Instant::now());
            while bytes < BYTES_PER_TURN && began.elapsed() < TURN {
                match self.steps.next() {
                    Some(Ok(Some(frame))) => {
                        frame.wire(encoding);
                        bytes += frame.weight();
                        made.push(frame);
                    }
                    Some(Ok(None)) => {}
                    Some(Err(close)) => return (self, Err(close)),
                    None => {
                        // Its place stays taken until its last frames are written.
                        self.is_finished = made.is_empty();
                        break;
                    }
                }
            }
            (self, Ok(made))
        })
        .await
    }
}

type LazyFrame = LazyLock<Frame, Box<dyn FnOnce() -> Frame + Send>>;

/// One big frame that clients who join together share. It lives only as long as an outbox holds it.
#[derive(Default)]
pub struct SharedFrame {
    frame: Weak<LazyFrame>,
    /// The block that it shows.
    stamp: Stamp,
    weight: usize,
}

impl SharedFrame {
    /// If no outbox holds the frame of block `stamp`, `prepare` takes a copy of what it shows. It gives the copy's size
    /// in bytes, and the work of encoding it.
    pub fn deferred<F>(&mut self, stamp: Stamp, prepare: impl FnOnce() -> (usize, F)) -> Deferred
    where
        F: FnOnce() -> Frame + Send + 'static,
    {
        let frame = self.frame.upgrade().filter(|_| self.stamp == stamp).unwrap_or_else(|| {
            let (weight, encode) = prepare();
            let charge = Charge::new(weight);
            let frame: Arc<LazyFrame> = Arc::new(LazyLock::new(Box::new(move || {
                let _charge = charge;
                encode()
            })));
            *self = Self { frame: Arc::downgrade(&frame), stamp, weight };
            frame
        });
        let frames = iter::repeat_with(move || Ok(Some(Frame::clone(&frame)))).take(1);
        Deferred { steps: Box::new(frames), weight: self.weight, is_finished: false }
    }
}
