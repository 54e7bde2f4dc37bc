//! Collects each block's events from all streams, for the subscribers who need them in the order of their heights.

use std::collections::BTreeMap;

use hypergate_core::update::Update;
use hypergate_core::{Height, Stamp};

/// With this many blocks waiting for one stream, they go without it.
const MAX_WAITING: usize = 128;

#[derive(Default)]
pub struct WholeBlocks(BTreeMap<Height, (Stamp, Vec<Update>)>);

impl WholeBlocks {
    pub fn push(&mut self, stamp: Stamp, update: Update) {
        self.0.entry(stamp.height).or_insert((stamp, Vec::new())).1.push(update);
    }

    /// The next block up to `height`. Its streams are in the same order as in a replay.
    pub fn pop_through(&mut self, height: Height) -> Option<(Stamp, Vec<Update>)> {
        let is_full = self.0.len() > MAX_WAITING;
        let (stamp, mut updates) = self.0.first_entry().filter(|first| is_full || *first.key() <= height)?.remove();
        updates.sort_by_key(|update| match update {
            Update::Fills(_) => 0,
            Update::Twaps(_) => 1,
            Update::Misc(_) => 2,
            _ => 3,
        });
        Some((stamp, updates))
    }
}
