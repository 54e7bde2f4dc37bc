//! Whether the books are current, and if not, why.

use std::time::Instant;

use crate::values::{Height, Stamp, Stream};

/// Whether the books can be trusted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Phase {
    /// They have not been current yet.
    Starting,
    /// They are right, and have caught up with the source.
    Live,
    /// They went wrong for this reason, and a new snapshot has not caught up yet.
    Recovering(String),
    /// They will stay wrong, for this reason.
    Lost(String),
}

/// Where a [`Follower`](crate::Follower) stands.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Health {
    /// Whether the books can be trusted.
    pub phase: Phase,
    /// What the source is waiting for.
    pub waiting: Option<String>,
    /// A book stream that the other one has run ahead of.
    pub stalled: Option<Stream>,
    /// The last whole block applied.
    pub stamp: Stamp,
    /// When that was.
    pub applied_at: Instant,
    /// The last block whose fills were read. They can be a moment behind the books.
    pub fills_height: Option<Height>,
    /// How often the books went wrong.
    pub recoveries: u64,
    /// The source lost something up to this block, so its history is only whole above it.
    pub whole_after: Height,
}

impl Health {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            phase: Phase::Starting,
            waiting: None,
            stalled: None,
            stamp: Stamp::default(),
            applied_at: now,
            fills_height: None,
            recoveries: 0,
            whole_after: 0,
        }
    }
}
