//! What goes into a [`Follower`](crate::Follower), and what comes out.

use bytes::Bytes;

use crate::book::Books;
use crate::update::Update;
use crate::values::{Batch, Block, Gap, Item, Part, Stream};

/// What a source of blocks has to say.
pub enum Input {
    /// The books to go on from. They must not be behind the last block given, so a source first brings an older
    /// snapshot up to date, with a follower of its own.
    Snapshot(Box<Books>),
    /// One stream's events in one block. No block comes twice, whatever becomes of the books.
    ///
    /// A block is its diffs and then its statuses, even if either is empty. Other streams' batches may come between
    /// the two. Blocks follow each other with nothing left out but empty blocks, or else there is a [`Gap`](Self::Gap).
    /// Within a gap, statuses come with no diffs before them: the books cannot use them, but their users can. A gap in
    /// a book stream may also come in place of a block's statuses.
    Batch(Batch),
    /// The next block's diffs, before the block is known to be whole. It is only a hint, which makes that block quicker.
    Upcoming(Bytes),
    /// Some of the next block. A source need not give any, and may stop at any point.
    Part(Box<Part>),
    /// Events were lost.
    Gap(Gap),
    /// Whether the source would notice any loss in the blocks that follow. If so, a diff that does not fit can only be
    /// a fault of its own coin. Until this is said, it puts all books in doubt.
    Proven(bool),
    /// The source can give no more snapshots, for this reason.
    Lost(String),
    /// The source has nothing until this is overcome.
    Waiting(String),
    /// The source has nothing yet, and should be asked again at once.
    Busy,
    /// The source has given all the blocks that there are.
    Drained {
        /// A book stream that the other one has run ahead of.
        stalled: Option<Stream>,
        /// What a snapshot that is due is waiting for.
        waiting: Option<String>,
    },
}

impl Input {
    /// The source has given all that there is, and waits for nothing but the next block.
    pub const DRAINED: Self = Self::Drained { stalled: None, waiting: None };

    /// Whether there is no point in asking the source again before something happens.
    pub fn is_idle(&self) -> bool {
        matches!(self, Self::Lost(_) | Self::Waiting(_) | Self::Drained { .. })
    }
}

impl From<Item> for Input {
    fn from(item: Item) -> Self {
        match item {
            Item::Batch(batch) => Self::Batch(batch),
            Item::Gap(gap) => Self::Gap(gap),
        }
    }
}

/// Whether a subscriber waits for the end of each block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Timing {
    /// It gets each block at once.
    #[default]
    Whole,
    /// It gets each part as it comes, and then the rest. If it has had parts that turn out to be wrong, it gets an
    /// [`Update::Reset`] of its own.
    Early,
}

impl Timing {
    /// Both.
    pub const BOTH: [Self; 2] = [Self::Whole, Self::Early];
}

/// What a step brought about.
pub enum Output {
    /// News for subscribers.
    Update(Update),
    /// News for only some, since the others have it in another form. This comes only from a source of parts.
    Timed(Timing, Update),
    /// The part that was given, for those who pass on the node's own text.
    Part(Box<Part>),
    /// A snapshot was loaded.
    Loaded,
    /// A block has ended. This is for those who store the node's own text.
    Block {
        /// As it was given.
        block: Block,
        /// Whether something in it could not be read, or did not fit the books.
        is_faulty: bool,
    },
    /// Events that are in no [`Block`](Self::Block), or a loss, for the same purpose.
    Events(Item),
    /// Some or all books are wrong, for this reason. The source must give a new [`Input::Snapshot`].
    Desync(String),
    /// The books are wrong and will stay so, for this reason.
    Lost(String),
}
