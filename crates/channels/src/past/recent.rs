//! The last blocks of one lane.

use std::collections::VecDeque;

use hypergate_core::{Height, Stamp};

use super::lane::Lane;
use crate::publication::Content;

/// What an entry takes beyond its content.
const ENTRY_BYTES: usize = 512;

pub struct Ring {
    /// It has all that was published above this block.
    pub after: Height,
    /// The last block of which all was published.
    pub through: Stamp,
    entries: VecDeque<(Stamp, Content)>,
    bytes: usize,
    pub(super) max_bytes: usize,
}

impl Ring {
    /// For what comes after this block.
    pub fn new(lane: Lane, start: Stamp) -> Self {
        Self {
            after: start.height,
            through: start,
            entries: VecDeque::new(),
            bytes: 0,
            max_bytes: lane.recent_bytes(false),
        }
    }

    pub fn push(&mut self, stamp: Stamp, content: Content) {
        self.bytes += ENTRY_BYTES + content.bytes();
        self.entries.push_back((stamp, content));
        while self.bytes > self.max_bytes
            && let Some((stamp, oldest)) = self.entries.pop_front()
        {
            self.bytes -= ENTRY_BYTES + oldest.bytes();
            self.after = self.after.max(stamp.height);
        }
    }

    pub fn above(&self, height: Height) -> impl Iterator<Item = &(Stamp, Content)> {
        self.entries.range(self.entries.partition_point(|(stamp, _)| stamp.height <= height)..)
    }
}
