//! The top of a book, with prices rounded into buckets.

use super::queues::Level;
use crate::values::{Decimal, Side};

/// How prices are merged into buckets: `nSigFigs` and `mantissa` in Hyperliquid's API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rounding {
    /// How many significant figures a bucket's price has.
    pub figures: u8,
    /// The last of those figures is a multiple of this.
    pub mantissa: u8,
}

impl Rounding {
    /// The bucket that a price belongs to. Prices round away from the middle of the book: bids down and asks up.
    pub fn bucket(self, side: Side, px: Decimal) -> Decimal {
        let step = px.step(self.figures, self.mantissa);
        if side == Side::Bid { px.round_down(step) } else { px.round_up(step) }
    }
}

/// The best `depth` levels or buckets of one side, whose `levels` come best first.
pub fn top_levels(
    levels: impl Iterator<Item = Level>,
    side: Side,
    depth: usize,
    rounding: Option<Rounding>,
) -> Vec<Level> {
    let mut top = Vec::with_capacity(depth.min(32));
    let Some(rounding) = rounding else {
        top.extend(levels.take(depth));
        return top;
    };
    for level in levels {
        // No bucket straddles a power of ten, so a price belongs to the last bucket until it passes that one's bound.
        let within = |bucket: &Level| if side == Side::Bid { level.px >= bucket.px } else { level.px <= bucket.px };
        if let Some(bucket) = top.last_mut().filter(|bucket| within(bucket)) {
            bucket.sz = bucket.sz + level.sz;
            bucket.n += level.n;
        } else if top.len() < depth {
            top.push(Level { px: rounding.bucket(side, level.px), ..level });
        } else {
            break;
        }
    }
    top
}
