//! Big work, such as a snapshot or a replay. It holds its place in an outbox and is done off the engine, when the
//! socket is ready for it.

use std::num::NonZero;
use std::sync::{Arc, LazyLock, Weak};
use std::{iter, panic, thread};

use tokio::sync::Semaphore;

use super::frame::Frame;
use super::memory::Charge;
use crate::ws::{Close, Encoding};

/// How much one turn makes. A long replay then holds little memory, and shares the background threads.
const BYTES_PER_TURN: usize = 1 << 20;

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
    frames: Box<dyn Iterator<Item = Result<Frame, Close>> + Send>,
    /// About how much memory it keeps alive.
    pub(super) weight: usize,
}

impl Deferred {
    pub fn new(weight: usize, frames: impl Iterator<Item = Result<Frame, Close>> + Send + 'static) -> Self {
        let charge = Charge::new(weight);
        Self { frames: Box::new(frames.inspect(move |_| _ = &charge)), weight }
    }

    /// Makes the next frames, compressed if need be. None means that there are no more.
    pub(super) async fn advance(mut self, encoding: Encoding) -> (Self, Result<Vec<Frame>, Close>) {
        in_background(move || {
            let (mut made, mut bytes) = (Vec::new(), 0);
            while bytes < BYTES_PER_TURN {
                match self.frames.next() {
                    Some(Ok(frame)) => {
                        frame.wire(encoding);
                        bytes += frame.weight();
                        made.push(frame);
                    }
                    Some(Err(close)) => return (self, Err(close)),
                    None => break,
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
    weight: usize,
}

impl SharedFrame {
    /// If no outbox holds the frame, `prepare` takes a copy of what it shows. It gives the copy's size in bytes, and
    /// the work of encoding it.
    pub fn deferred<F>(&mut self, prepare: impl FnOnce() -> (usize, F)) -> Deferred
    where
        F: FnOnce() -> Frame + Send + 'static,
    {
        let frame = self.frame.upgrade().unwrap_or_else(|| {
            let (weight, encode) = prepare();
            let charge = Charge::new(weight);
            let frame: Arc<LazyFrame> = Arc::new(LazyLock::new(Box::new(move || {
                let _charge = charge;
                encode()
            })));
            *self = Self { frame: Arc::downgrade(&frame), weight };
            frame
        });
        let frames = iter::repeat_with(move || Ok(Frame::clone(&frame))).take(1);
        Deferred { frames: Box::new(frames), weight: self.weight }
    }
}
