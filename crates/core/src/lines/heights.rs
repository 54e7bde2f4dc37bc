//! Tells a wrong block number from a real jump.

use crate::values::{Height, Stamp};

/// A height may lead the last good one by this many blocks, and by one more for every 10 ms of the chain's time.
const SLACK: u64 = 1_000;
const MIN_BLOCK_MS: u64 = 10;
/// A jump that is not plausible is believed once this many blocks in a row have gone on from it.
const BLOCKS_TO_BELIEVE: u32 = 8;

#[derive(Default)]
pub struct HeightCheck {
    /// The highest block that the node is known to have reached.
    known: Option<Stamp>,
    /// The last height that was refused, and how many in a row led up to it.
    doubted: (Height, u32),
}

impl HeightCheck {
    pub fn know(&mut self, stamp: Stamp) {
        self.known = Some(self.known.map_or(stamp, |known| known.later(stamp)));
    }

    pub fn known_height(&self) -> Height {
        self.known.map_or(0, |known| known.height)
    }

    pub fn is_plausible(&self, stamp: Stamp) -> bool {
        let lead = |known: Stamp| SLACK + stamp.time.saturating_sub(known.time) / MIN_BLOCK_MS;
        self.known.is_none_or(|known| stamp.height <= known.height.saturating_add(lead(known)))
    }

    /// `may_lead` is for a stream that can be the first to show a jump.
    pub fn accepts(&mut self, stamp: Stamp, may_lead: bool) -> bool {
        if self.is_plausible(stamp) {
            self.doubted = (0, 0);
            return true;
        }
        let (last, run) = self.doubted;
        let run = match stamp.height.checked_sub(last) {
            Some(0) => run,
            Some(..=SLACK) => run + 1,
            _ => 1,
        };
        self.doubted = (stamp.height, run);
        may_lead && run >= BLOCKS_TO_BELIEVE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jump_needs_time_to_have_passed_or_blocks_that_go_on_from_it() {
        let mut check = HeightCheck::default();
        check.know(Stamp::new(100, 7_000));
        assert!(check.accepts(Stamp::new(50_000, 3_600_000), false));
        let mut first_accepted =
            |may_lead| (9_100..9_200).find(|&height| check.accepts(Stamp::new(height, 7_070), may_lead));
        assert_eq!([false, true].map(&mut first_accepted), [None, Some(9_107)]);
    }
}
