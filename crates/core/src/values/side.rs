use std::cmp::Ordering;

use super::decimal::Decimal;
use crate::json::Put;

/// Also the index into `[bids, asks]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    /// Buying.
    Bid,
    /// Selling.
    Ask,
}

impl Side {
    /// Bids and then asks.
    pub const BOTH: [Self; 2] = [Self::Bid, Self::Ask];

    /// Takes `B` and `A`, and also `Bid` and `Ask`.
    pub fn parse(text: impl AsRef<[u8]>) -> Option<Self> {
        match text.as_ref() {
            b"B" | b"Bid" => Some(Self::Bid),
            b"A" | b"Ask" => Some(Self::Ask),
            _ => None,
        }
    }

    /// Asks for bids, and bids for asks.
    pub fn opposite(self) -> Self {
        if self == Self::Bid { Self::Ask } else { Self::Bid }
    }

    /// Orders two prices of this side.
    pub fn best_first(self, a: Decimal, b: Decimal) -> Ordering {
        if self == Self::Bid { b.cmp(&a) } else { a.cmp(&b) }
    }

    /// `B` or `A`.
    pub fn letter(self) -> &'static str {
        match self {
            Self::Bid => "B",
            Self::Ask => "A",
        }
    }
}

impl Put for Side {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(if *self == Self::Bid { b"\"B\"" } else { b"\"A\"" });
    }
}
