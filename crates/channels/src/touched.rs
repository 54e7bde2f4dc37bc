//! What the blocks that a client missed did to some books. Past totals are not kept anywhere, so this is all that a
//! resume of price levels can go by.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hypergate_core::book::complement;
use hypergate_core::update::Groups;
use hypergate_core::{Coin, Decimal, Side};

use crate::publication::Publication;

#[derive(Default)]
pub struct Touched(pub BTreeMap<Coin, TouchedPrices>);

/// Of the bids and of the asks.
pub type TouchedPrices = [BTreeSet<Decimal>; 2];

impl Touched {
    pub fn note(&mut self, block: &Publication, is_covered: impl Fn(&Coin) -> bool) {
        let diffs = block.raw_diffs();
        let by_coin = block.shared((), || {
            (Arc::new(Groups::new(diffs.iter().map(|diff| Some(Coin::from_json(diff.coin))))), 8 * diffs.len())
        });
        for (coin, positions) in by_coin.iter() {
            let levels = positions.iter().map(|&at| &diffs[at as usize]).flat_map(|diff| {
                Side::BOTH
                    .into_iter()
                    .filter(|&side| diff.side.is_none_or(|own| own == side))
                    .map(|side| (side, diff.px))
            });
            if let Some(other) = coin.complement().filter(&is_covered) {
                self.add(other, levels.clone().filter_map(|(side, px)| complement(side, px)));
            }
            if is_covered(coin) {
                self.add(coin.clone(), levels);
            }
        }
    }

    fn add(&mut self, coin: Coin, levels: impl Iterator<Item = (Side, Decimal)>) {
        let prices = self.0.entry(coin).or_default();
        levels.for_each(|(side, px)| _ = prices[side as usize].insert(px));
    }
}
