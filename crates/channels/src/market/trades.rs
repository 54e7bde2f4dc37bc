//! The last trades of every coin.

use std::collections::VecDeque;

use foldhash::HashMap;
use hypergate_core::update::{Fills, Trade};
use hypergate_core::{Address, Coin, Decimal, Millis, Side};

/// As many as Hyperliquid sends to a new subscriber.
const RECENT: usize = 30;

/// A [`Trade`] that does not keep its block's text alive.
#[derive(Clone)]
pub struct KeptTrade {
    pub taker: Side,
    pub px: Decimal,
    pub sz: Decimal,
    pub time: Millis,
    /// JSON.
    pub hash: Box<str>,
    pub tid: u64,
    pub users: [Address; 2],
}

impl From<Trade<'_>> for KeptTrade {
    fn from(Trade { fill, px, taker, users }: Trade) -> Self {
        Self { taker, px, sz: fill.sz, time: fill.time, hash: fill.hash.into(), tid: fill.tid, users }
    }
}

#[derive(Default)]
pub struct RecentTrades(HashMap<Coin, VecDeque<KeptTrade>>);

impl RecentTrades {
    pub fn follow(&mut self, fills: &Fills) {
        for coin in fills.traded_coins() {
            let recent = self.0.entry(coin.clone()).or_default();
            let trades = fills.trades(coin);
            let too_old = trades.len().saturating_sub(RECENT);
            for trade in trades.skip(too_old) {
                if recent.len() == RECENT {
                    recent.pop_front();
                }
                recent.push_back(trade.into());
            }
        }
    }

    /// Oldest first.
    pub fn of(&self, coin: &Coin) -> Vec<KeptTrade> {
        self.0.get(coin).into_iter().flatten().cloned().collect()
    }

    pub fn last_px(&self, coin: &Coin) -> Option<Decimal> {
        Some(self.0.get(coin)?.back()?.px)
    }

    pub fn coins(&self) -> Vec<Coin> {
        self.0.keys().cloned().collect()
    }

    pub fn forget(&mut self, coin: &Coin) {
        self.0.remove(coin);
    }
}
