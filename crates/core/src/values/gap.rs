//! What stands in a stream where events were lost.

use std::fmt;

use super::block::{Batch, Height, Stream};

/// Events of one stream, in the blocks strictly between two heights, may be missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    /// The stream that lost them.
    pub stream: Stream,
    /// The last block that is known to be whole.
    pub after: Height,
    /// The first block that is whole again.
    pub before: Height,
    /// How it showed.
    pub cause: Cause,
}

/// How a [`Gap`] showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The heights skip.
    Missing,
    /// The stream's first line is of a later block than was asked for.
    BeginsLate,
    /// A [`History`](crate::History) does not have the blocks whole yet. They may still come.
    Unwritten,
    /// Something else, in a few words.
    Other(&'static str),
}

impl Gap {
    /// For a loss within one block.
    pub fn within(stream: Stream, height: Height, cause: &'static str) -> Self {
        Self { stream, after: height.saturating_sub(1), before: height.saturating_add(1), cause: Cause::Other(cause) }
    }

    /// The last block that it may affect.
    pub fn last(&self) -> Height {
        self.before.saturating_sub(1)
    }

    /// Whether the stream has no lines at all of these blocks.
    pub fn is_hole(&self) -> bool {
        matches!(self.cause, Cause::Missing | Cause::BeginsLate)
    }

    /// Whether it may affect a block above `after`, up to and including `through`.
    pub fn overlaps(&self, after: Height, through: Height) -> bool {
        self.last().min(through) > self.after.max(after)
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (first, last, folder) = (self.after.saturating_add(1), self.last(), self.stream.folder());
        match self.cause {
            Cause::Missing | Cause::BeginsLate | Cause::Unwritten => {
                write!(f, "blocks {first} to {last} are missing from {folder}")
            }
            Cause::Other(cause) => write!(f, "in blocks {first} to {last} of {folder}, {cause}"),
        }
    }
}

/// One step along a stream. A gap comes before the batches that it affects.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// One block's events.
    Batch(Batch),
    /// A loss.
    Gap(Gap),
}
