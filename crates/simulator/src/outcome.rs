//! The outcome markets: one question at a time, with a named outcome and a fallback.

use super::listing::{Listing, Venue};

/// One dollar, in an outcome's ticks. The prices of its two coins add up to this.
pub const CERTAIN_TICKS: i64 = 100_000;
/// Yes and No of the named outcome, then those of the fallback.
pub const QUESTION_COINS: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Question(pub u64);

impl Question {
    pub const FIRST: Self = Self(1);

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// The numbers of the named outcome and of the fallback.
    pub fn outcomes(self) -> [u64; 2] {
        [2 * self.0, 2 * self.0 + 1]
    }

    pub fn listings(self) -> [Listing; QUESTION_COINS] {
        const LIKELY_TICKS: i64 = 62_000;
        const UNLIKELY_TICKS: i64 = CERTAIN_TICKS - LIKELY_TICKS;
        let listing = |outcome: u64, side: u64, anchor| Listing {
            name: format!("#{}", 10 * outcome + side),
            venue: Venue::Outcome,
            anchor,
            price_decimals: 5,
            size_decimals: 0,
            max_leverage: 1,
        };
        let [named, fallback] = self.outcomes();
        [
            listing(named, 0, LIKELY_TICKS),
            listing(named, 1, UNLIKELY_TICKS),
            listing(fallback, 0, UNLIKELY_TICKS),
            listing(fallback, 1, LIKELY_TICKS),
        ]
    }
}
