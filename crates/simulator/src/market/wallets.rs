use crate::listing::{DOLLAR, Venue};
use crate::trader::Trader;

pub const OPENING_BALANCE: i64 = 10_000_000 * DOLLAR;
/// Keeps every sum in range, however long two accounts pass money to each other.
const MAX_BALANCE: i64 = 1_000 * OPENING_BALANCE;

/// Each trader's USDC on each dex and on spot, in micro-dollars.
pub struct Wallets(Vec<[i64; 3]>);

impl Default for Wallets {
    fn default() -> Self {
        Self(vec![[OPENING_BALANCE; 3]; Trader::COUNT])
    }
}

impl Wallets {
    pub fn balance(&self, trader: Trader, venue: Venue) -> i64 {
        self.0[trader.index()][wallet(venue)]
    }

    pub fn credit(&mut self, trader: Trader, venue: Venue, micros: i64) {
        let balance = &mut self.0[trader.index()][wallet(venue)];
        *balance = (*balance + micros).clamp(-MAX_BALANCE, MAX_BALANCE);
    }
}

fn wallet(venue: Venue) -> usize {
    match venue {
        Venue::Perp => 0,
        Venue::DexPerp => 1,
        Venue::Spot | Venue::Outcome => 2,
    }
}
