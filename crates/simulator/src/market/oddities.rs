//! The fills that are rare on a real node, made often enough here for a client to meet them.

use super::Market;
use crate::block::Block;
use crate::listing::Venue;

impl Market {
    /// Runs once a second.
    pub(super) fn play_oddities(&mut self, block: &mut Block) {
        self.convert_outcomes(block);
        if let Some(coin) = self.small_coin(Venue::Spot) {
            self.desk(coin, block).play_dust_holder();
        }
        if let Some(coin) = self.small_coin(Venue::Perp) {
            let mut desk = self.desk(coin, block);
            desk.unwind_vaults();
            if desk.one_in(4) {
                let trader = desk.regular();
                desk.backstop(trader);
            }
        }
    }

    /// One of the venue's first few, so that each is visited often however large the market is.
    fn small_coin(&mut self, venue: Venue) -> Option<usize> {
        let fits = |&rank: &usize| self.coins[rank].has_oddities && self.coins[rank].listing.venue == venue;
        let ranks: Vec<usize> = (0..self.coins.len()).filter(fits).take(3).collect();
        self.rng.choice(ranks)
    }
}
