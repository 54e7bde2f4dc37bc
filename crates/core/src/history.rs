use crate::error::Error;
use crate::values::{Batch, Block, Height};

/// Items from the past, oldest first. It ends after its first error.
pub type Past<T> = Box<dyn Iterator<Item = Result<T, Error>> + Send>;

/// A store of past blocks, for clients that resume.
///
/// The methods return at once. All reading happens when the result is iterated, which may block.
pub trait History: Send + Sync {
    /// The blocks above `after`, up to and including `through`. A missing block is an error.
    fn blocks(&self, after: Height, through: Height) -> Past<Block>;

    /// The fills of those blocks. Batches with no fills may be left out.
    fn fills(&self, after: Height, through: Height) -> Past<Batch>;
}
