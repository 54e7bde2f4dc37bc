use std::sync::Arc;
use std::time::Instant;

use hypergate_core::{History, Input, Stream};

/// Gives one sequence of snapshots and blocks.
///
/// It runs on the thread that keeps the books, so that a block needs no hop to get there. No method may wait. A source
/// calls its [`Waker`](crate::Waker) when it has more, and is polled every 100 ms besides.
pub trait Source: Send {
    /// The next thing that it has. Each stream's batches come in order and once, whatever becomes of the books, and an
    /// optional stream's never ahead of their block. An empty one says how far a quiet stream has come.
    fn poll(&mut self, now: Instant) -> Input;

    /// Some or all books are wrong, so the source must come up with a new snapshot. Blocks go on meanwhile.
    fn resync(&mut self, now: Instant);

    /// Whether the node writes this stream.
    fn has(&self, stream: Stream) -> bool;

    fn history(&self) -> Arc<dyn History>;
}
