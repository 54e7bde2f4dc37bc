use crate::error::Error;
use crate::values::{Height, Item, Stamp, Stream};

/// Items from the past. Stop at its first error.
pub type Past<T> = Box<dyn Iterator<Item = Result<T, Error>> + Send>;

/// A store of past blocks. Its methods may block.
pub trait History: Send + Sync {
    /// These streams' events in the blocks above `after`, up to and including `through`, with a gap wherever some may be
    /// missing. Only each stream's own items are in order, and batches with no events may be left out. Where a stream has
    /// not reached `through`, it ends with a gap that is [`Unwritten`](crate::Cause::Unwritten).
    fn read(&self, streams: &[Stream], after: Height, through: Height) -> Past<Item>;

    /// The lowest `after` from which it has the stream.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot be read, or has nothing of the stream.
    fn start(&self, stream: Stream) -> Result<Height, Error>;

    /// The first block above `height` that the stream has a trace of. It may pass over blocks with no events.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot be read.
    fn stamp_after(&self, stream: Stream, height: Height) -> Result<Option<Stamp>, Error>;
}
