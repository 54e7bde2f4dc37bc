//! What goes into a [`Follower`](crate::Follower), and what comes out.

use bytes::Bytes;

use crate::book::Books;
use crate::update::Update;
use crate::values::{Batch, Block, Stream};

/// What a source of blocks has to say.
pub enum Input {
    /// The books to go on from.
    Snapshot(Box<Books>),
    /// One stream's events in one block.
    ///
    /// A block is its diffs and then its statuses, even if either is empty. Other streams' batches may come between
    /// the two. Blocks follow each other, or the snapshot, with nothing left out but empty blocks.
    ///
    /// Statuses with no diffs before them are of a block that a snapshot passed over. The books do not need them, but
    /// their users do.
    Batch(Batch),
    /// The next block's diffs, before the block is known to be whole. It is only a hint, which makes that block quicker.
    Upcoming(Bytes),
    /// Blocks were lost, for this reason.
    Gap(String),
    /// The source can give no more snapshots, for this reason.
    Lost(String),
    /// The source has nothing until this is overcome.
    Waiting(String),
    /// The source has nothing yet, and should be asked again at once.
    Busy,
    /// The source has given all that there is.
    Drained {
        /// A book stream that the other one has run ahead of.
        stalled: Option<Stream>,
    },
}

impl Input {
    /// Whether there is no point in asking the source again before something happens.
    pub fn is_idle(&self) -> bool {
        matches!(self, Self::Lost(_) | Self::Waiting(_) | Self::Drained { .. })
    }
}

/// What a step brought about.
pub enum Output {
    /// News for subscribers.
    Update(Update),
    /// A snapshot was loaded.
    Loaded,
    /// A whole block fitted the books. This is for those who store the node's own text.
    Applied(Block),
    /// New events that are in no [`Applied`](Self::Applied) block, for the same purpose.
    Events(Batch),
    /// The books are wrong, for this reason. The source must give a new [`Input::Snapshot`].
    Desync(String),
    /// The books are wrong and will stay so, for this reason.
    Lost(String),
}
