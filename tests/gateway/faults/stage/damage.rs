//! What the faults so far may have cost. A gap, a refusal or a close anywhere else is a false alarm.

use std::ops::RangeInclusive;

use hypergate_simulator::Stream;

#[derive(Default)]
pub struct Damage {
    blocks: Vec<(Stream, RangeInclusive<u64>)>,
    /// Any block up to this one may no longer be stored.
    pub removed_through: u64,
    /// The blocks in which one status cannot be read.
    pub malformed_statuses: Vec<u64>,
    /// How often the store of past blocks has gone away or come back. While it is away, this is odd.
    pub outage_changes: u32,
}

impl Damage {
    pub fn add(&mut self, stream: Stream, blocks: RangeInclusive<u64>) {
        self.blocks.push((stream, blocks));
    }

    pub fn is_any(&self) -> bool {
        self.removed_through > 0 || !self.blocks.is_empty()
    }

    /// Whether the stream may lack something strictly between the two heights.
    pub fn touches(&self, stream: Stream, after: u64, before: u64) -> bool {
        let mut own = self.blocks.iter().filter(|(damaged, _)| *damaged == stream);
        after < self.removed_through || own.any(|(_, blocks)| after < *blocks.end() && *blocks.start() < before)
    }
}
