//! Turns an input into one sequence of snapshots and whole blocks. Only a source knows of files, hours and restarts.

mod doorbell;
pub mod node;
pub mod snapshot;

use std::sync::Arc;

use bytes::Bytes;
pub use doorbell::Doorbell;

use crate::book::Books;
use crate::domain::{Archive, Batch, Block, Stream};

/// Runs on the engine's thread, so that a block needs no hop to get there. No method may wait: a source rings the
/// engine's [`Doorbell`] when it has more, and is polled every 100 ms besides.
pub trait Source: Send {
    fn poll(&mut self) -> Next;

    /// A batch of an optional stream, from a block that [`poll`](Self::poll) has given or passed. Each stream's come
    /// in order, and once.
    fn poll_optional(&mut self) -> Option<Batch>;

    /// The last block did not fit the books. The source owes a new [`Next::Reset`].
    fn distrust(&mut self);

    /// The next block's diffs, if they have come and the rest has not. It is only a hint, and given once.
    fn peek_diffs(&mut self) -> Option<Bytes> {
        None
    }

    /// Whether the node writes this stream.
    fn has(&self, stream: Stream) -> bool;

    fn archive(&self) -> Arc<dyn Archive>;
}

pub enum Next {
    /// The books to go on from.
    Reset(Box<Books>),
    /// The block after the last one, or after the reset, with nothing between but empty blocks.
    Block(Block),
    /// The statuses of a block that a reset passed over. The books do not need them, but their users do.
    Passed(Batch),
    /// Blocks are lost, for this reason. A reset follows.
    Doubt(String),
    /// The source cannot go on, for this reason.
    Lost(String),
    /// Nothing until this is overcome.
    Waiting(String),
    /// Nothing yet, but poll again at once.
    Busy,
    /// Everything there is has been given. `stalled` is a book stream that the other has run ahead of.
    Drained { stalled: Option<Stream> },
}
