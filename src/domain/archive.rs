use super::block::{Batch, Block, Height};

pub type Replay<T> = Box<dyn Iterator<Item = Result<T, String>> + Send>;

/// Past blocks, for clients that resume. Asking is free: a replay does its reading, and may wait,
/// only when it is iterated, on a background thread.
pub trait Archive: Send + Sync {
    /// The blocks above `after`, up to and with `through`. One that is missing is an error.
    fn blocks(&self, after: Height, through: Height) -> Replay<Block>;

    /// The same for the fills. Batches with no fills may be left out.
    fn fills(&self, after: Height, through: Height) -> Replay<Batch>;
}
