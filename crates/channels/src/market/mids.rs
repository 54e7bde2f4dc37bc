//! Every coin's mid price.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use hypergate_core::book::{Books, Market};
use hypergate_core::update::Fills;
use hypergate_core::{Coin, Decimal, Side};

use crate::publication::{Mid, Mids};

#[derive(Default)]
pub struct MidPrices {
    /// Sorted by number.
    all: Arc<Vec<Mid>>,
    /// As on Hyperliquid, the last trade stands in while a side of the book is empty.
    last_trades: HashMap<Coin, Decimal>,
    /// One coin of each dex on which a mid has changed since the last publication.
    changed: Vec<Coin>,
    is_new: bool,
}

impl MidPrices {
    pub fn all(&self) -> Arc<Vec<Mid>> {
        self.all.clone()
    }

    pub fn start_again(&mut self, books: &Books) {
        self.all = Arc::new(books.iter().filter_map(|market| self.mid(market)).collect());
        self.is_new = true;
    }

    pub fn follow_trades(&mut self, fills: &Fills, books: &Books) {
        for coin in fills.traded_coins() {
            self.last_trades.extend(fills.trades(coin).last().map(|trade| (coin.clone(), trade.fill.px)));
            self.refresh(coin, books);
        }
    }

    pub fn refresh(&mut self, coin: &Coin, books: &Books) {
        let Some(market) = books.get(coin) else { return };
        match (self.all.binary_search_by_key(&market.number, |mid| mid.number), self.mid(market)) {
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

    pub fn forget(&mut self, coins: &[Coin]) {
        let coins: HashSet<_> = coins.iter().collect();
        self.last_trades.retain(|coin, _| !coins.contains(coin));
        Arc::make_mut(&mut self.all).retain(|mid| !coins.contains(&mid.coin));
    }

    pub fn take_changes(&mut self) -> Option<Mids> {
        let changed = std::mem::take(&mut self.changed);
        let is_new = std::mem::take(&mut self.is_new);
        (is_new || !changed.is_empty()).then(|| Mids { all: self.all(), changed: (!is_new).then_some(changed) })
    }

    fn mid(&self, market: &Market) -> Option<Mid> {
        let px = match Side::BOTH.map(|side| market.book.best(side)) {
            [Some(bid), Some(ask)] => bid.px.midpoint(ask.px),
            _ => *self.last_trades.get(&market.coin)?,
        };
        Some(Mid { number: market.number, coin: market.coin.clone(), px })
    }
}
