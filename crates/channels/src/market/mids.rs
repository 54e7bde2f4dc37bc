//! Every coin's mid price.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use hypergate_core::book::{Books, Market};
use hypergate_core::{Coin, Decimal, Side};

use super::trades::RecentTrades;
use crate::publication::{Mid, Mids};

#[derive(Default)]
pub struct MidPrices {
    /// Sorted by number.
    all: Arc<Vec<Mid>>,
    /// One coin of each dex on which a mid has changed since the last publication.
    changed: Vec<Coin>,
    is_new: bool,
    /// From an upstream, for coins with no price of their own.
    fallbacks: HashMap<Coin, Decimal>,
}

impl MidPrices {
    pub fn all(&self) -> Arc<Vec<Mid>> {
        self.all.clone()
    }

    pub fn start_again(&mut self, books: &Books, trades: &RecentTrades) {
        self.all = Arc::new(books.iter().filter_map(|market| self.mid(market, trades)).collect());
        self.is_new = true;
    }

    pub fn refresh(&mut self, coin: &Coin, books: &Books, trades: &RecentTrades) {
        let Some(market) = books.get(coin) else { return };
        match (self.all.binary_search_by_key(&market.number, |mid| mid.number), self.mid(market, trades)) {
            (Ok(at), Some(mid)) if self.all[at].px == mid.px => return,
            (Err(_), None) => return,
            (Ok(at), Some(mid)) => Arc::make_mut(&mut self.all)[at] = mid,
            (Ok(at), None) => drop(Arc::make_mut(&mut self.all).remove(at)),
            (Err(at), Some(mid)) => Arc::make_mut(&mut self.all).insert(at, mid),
        }
        if !self.changed.iter().any(|other| other.dex() == coin.dex()) {
            self.changed.push(coin.clone());
        }
    }

    /// Replaces those of one dex.
    pub fn set_fallbacks(&mut self, dex: &str, prices: Vec<(Coin, Decimal)>, books: &Books, trades: &RecentTrades) {
        let earlier = Vec::from_iter(self.fallbacks.extract_if(|coin, _| coin.dex() == dex.as_bytes()));
        self.fallbacks.extend(prices.iter().cloned());
        earlier.iter().chain(&prices).for_each(|(coin, _)| self.refresh(coin, books, trades));
    }

    pub fn forget(&mut self, coins: &[Coin]) {
        let coins: HashSet<_> = coins.iter().collect();

        Arc::make_mut(&mut self.all).retain(|mid| !coins.contains(&mid.coin));
    }

    pub fn take_changes(&mut self) -> Option<Mids> {
        let changed = std::mem::take(&mut self.changed);
        let is_new = std::mem::take(&mut self.is_new);
        (is_new || !changed.is_empty()).then(|| Mids { all: self.all(), changed: (!is_new).then_some(changed) })
    }

    /// As on Hyperliquid, the last trade stands in while a side of the book is empty.
    fn mid(&self, market: &Market, trades: &RecentTrades) -> Option<Mid> {
        let px = match Side::BOTH.map(|side| market.depth().best(side)) {
            [Some(bid), Some(ask)] => bid.px.midpoint(ask.px),
            _ => trades.last_px(&market.coin).or_else(|| self.fallbacks.get(&market.coin).copied())?,
        };
        Some(Mid { number: market.number, coin: market.coin.clone(), px })
    }
}
