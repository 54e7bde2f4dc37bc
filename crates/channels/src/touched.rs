//! What the blocks that a client missed did to some books. Past totals are not kept anywhere, so this is all that a
//! resume of price levels can go by.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hypergate_core::update::Groups;
use hypergate_core::{Coin, Decimal, Side};

use crate::publication::Publication;

#[derive(Default)]
pub struct Touched(pub BTreeMap<Coin, TouchedBook>);

#[derive(Default)]
pub struct TouchedBook {
    pub added_orders: i64,
    /// Of the bids and of the asks.
    pub prices: [BTreeSet<Decimal>; 2],
}

impl Touched {
    pub fn note(&mut self, block: &Publication, is_covered: impl Fn(&Coin) -> bool) {
        let diffs = block.raw_diffs();
        let by_coin = block.shared((), || {
            (Arc::new(Groups::new(diffs.iter().map(|diff| Some(Coin::from_json(diff.coin))))), 8 * diffs.len())
        });
        for (coin, positions) in by_coin.iter().filter(|(coin, _)| is_covered(coin)) {
            let book = self.0.entry(coin.clone()).or_default();
            for diff in positions.iter().map(|&at| &diffs[at as usize]) {
                book.added_orders += diff.change.added_orders();
                for side in Side::BOTH.into_iter().filter(|&side| diff.side.is_none_or(|own| own == side)) {
                    book.prices[side as usize].insert(diff.px);
                }
            }
        }
    }
}
