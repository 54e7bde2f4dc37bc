//! Whether the books are current, and if not, why.

use std::time::Instant;

use crate::values::{Coin, Height, Stamp, Stream};

/// Whether the books can be trusted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Phase {
    /// They have not been current yet.
    Starting,
    /// They are right, but for any that are [stale](Health::stale), and have caught up with the source.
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
    /// The coins whose books wait for a snapshot while the others go on, sorted.
    pub stale: Vec<Coin>,
    /// How often some or all books went wrong.
    pub recoveries: u64,
    /// Where the books stood when all of them last went wrong, or zero.
    pub doubted_at: Height,
}

impl Health {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            phase: Phase::Starting,
            waiting: None,
            stalled: None,
            stamp: Stamp::default(),
            applied_at: now,
            stale: Vec::new(),
            recoveries: 0,
            doubted_at: 0,
        }
    }
}
