//! The top of a book, with prices rounded into buckets.

use super::queues::{Book, Level};
use crate::domain::{Decimal, Side};

/// `nSigFigs` and `mantissa`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rounding {
    pub figures: u8,
    pub mantissa: u8,
}

impl Rounding {
    /// Away from the middle of the book: bids down and asks up.
    pub fn bucket(self, side: Side, px: Decimal) -> Decimal {
        let step = px.step(self.figures, self.mantissa);
        if side == Side::Bid { px.round_down(step) } else { px.round_up(step) }
    }
}

impl Book {
    /// Replaces `top` with the side's best `depth` levels.
    pub fn top(&self, side: Side, depth: usize, rounding: Option<Rounding>, top: &mut Vec<Level>) {
        top.clear();
        let Some(rounding) = rounding else { return top.extend(self.levels(side).take(depth)) };
        for level in self.levels(side) {
            // No bucket straddles a power of ten, so a price belongs to the last one until it passes its bound.
            let within = |bucket: &Level| if side == Side::Bid { level.px >= bucket.px } else { level.px <= bucket.px };
            if let Some(bucket) = top.last_mut().filter(|bucket| within(bucket)) {
                (bucket.sz, bucket.n) = (bucket.sz + level.sz, bucket.n + level.n);
            } else if top.len() < depth {
                top.push(Level { px: rounding.bucket(side, level.px), ..level });
            } else {
                break;
            }
        }
    }
}
