//! What a joining subscriber, or a query, may see of the market.

use std::sync::Arc;

use hypergate_core::book::{Books, Lease, Market};
use hypergate_core::{Coin, Height, History};
use serde_json::Value;

use super::copies::SnapshotKind;
use super::state::MarketState;
use crate::coins::{Coins, Dex};
use crate::error::Error;
use crate::levels::{BookLevels, Levels};
use crate::memory::Counted;
use crate::message::LazyFrame;

/// One attempt at a view stops after copying this many levels, which takes about a quarter of a millisecond.
const LEVELS_PER_ATTEMPT: usize = 8_000;
/// Blocks may keep changing the books that earlier attempts copied. After this many attempts, one copies all the rest.
const MAX_ATTEMPTS: usize = 100;

/// What a subscriber is to get of the time before it joined.
#[derive(Default)]
pub struct Start {
    /// The request had the key `fromHeight`, if only with `null`.
    pub wants_heights: bool,
    /// The client has everything up to this block, and the later ones can be had. It may lie ahead of our own.
    pub resume_after: Option<Height>,
    /// What the upstream answered to [`Topic::history_request`](crate::Topic::history_request).
    pub upstream_history: Vec<Value>,
    /// The subscriber may have been told of books that are empty by now, so its view includes those.
    pub knows_books: bool,
    /// Keeps the copies of earlier attempts alive.
    copied: Vec<Arc<Levels>>,
    attempts: usize,
}

/// The JSON for an `/info` request.
pub enum Answer {
    Ready(Vec<u8>),
    /// Too large to encode on the book thread. It will be about `bytes` long.
    Slow {
        bytes: usize,
        encode: Box<dyn FnOnce() -> Vec<u8> + Send>,
    },
}

impl Answer {
    /// `prepare` takes a copy, of `source_bytes`, of what the answer shows, and returns the work of encoding it.
    pub(crate) fn slow<F>(source_bytes: usize, bytes: usize, prepare: impl FnOnce() -> F) -> Self
    where
        F: FnOnce() -> Vec<u8> + Send + 'static,
    {
        let counted = Counted::new(source_bytes);
        let encode = prepare();
        let encode = Box::new(move || {
            let _counted = counted;
            encode()
        });
        Self::Slow { bytes, encode }
    }
}

/// The books and the market state between two blocks.
pub struct Viewer<'a> {
    pub(crate) books: &'a Books,
    pub(crate) state: &'a mut MarketState,
    pub(crate) history: &'a Arc<dyn History>,
    /// What the subscriber needs to be kept for as long as it stays.
    pub(crate) leases: Vec<Lease>,
}

impl<'a> Viewer<'a> {
    pub fn new(books: &'a Books, state: &'a mut MarketState, history: &'a Arc<dyn History>) -> Self {
        Self { books, state, history, leases: Vec::new() }
    }

    /// An unknown coin makes a subscription invalid. A known one stays listed while the subscription lasts.
    pub(crate) fn market(&mut self, coin: &Coin) -> Result<&'a Market, Error> {
        let market = self.books.get(coin).ok_or(Error::Invalid)?;
        self.leases.push(market.lease());
        Ok(market)
    }

    /// Named coins come in the order of their names, and a wildcard's in that of their numbers.
    pub(crate) fn markets(&mut self, coins: &Coins) -> Result<Vec<&'a Market>, Error> {
        match coins {
            Coins::Named(named) => named.iter().map(|coin| self.market(coin)).collect(),
            Coins::Wildcard(_) => Ok(self.books.iter().filter(|market| coins.covers(&market.coin)).collect()),
        }
    }

    pub(crate) fn check_dex(&self, dex: &Dex) -> Result<(), Error> {
        let is_known = dex.0.is_empty() || self.books.iter().any(|market| dex.has(&market.coin));
        if is_known { Ok(()) } else { Err(Error::Invalid) }
    }

    /// Every level of these books. For a wildcard an empty book is the same as none, unless the subscriber may
    /// have seen orders in it.
    pub(crate) fn levels(&mut self, coins: &Coins, start: &mut Start) -> Result<Vec<BookLevels>, Error> {
        let mut markets = self.markets(coins)?;
        let needs_empty = start.knows_books || start.resume_after.is_some();
        markets.retain(|market| !coins.is_wildcard() || needs_empty || !market.book.is_empty());

        start.attempts += 1;
        let mut copied_levels = 0;
        let mut books = Vec::with_capacity(markets.len());
        for market in markets {
            let levels = match self.state.copies.levels(market) {
                Some(levels) => levels,
                None if copied_levels > LEVELS_PER_ATTEMPT && start.attempts < MAX_ATTEMPTS => {
                    return Err(Error::Unfinished);
                }
                None => {
                    let levels = self.state.copies.copy_levels(market);
                    copied_levels += levels.max_count();
                    start.copied.push(levels.clone());
                    levels
                }
            };
            books.push(BookLevels { coin: market.coin.clone(), number: market.number, levels });
        }
        start.copied.clear();
        Ok(books)
    }

    /// A snapshot of the current block, which is made only if no other client is waiting for the same one.
    pub(crate) fn snapshot(
        &mut self,
        coin: &Coin,
        kind: SnapshotKind,
        make: impl FnOnce() -> Arc<LazyFrame>,
    ) -> Arc<LazyFrame> {
        self.state.copies.snapshot(coin, kind).get_or_make(self.books.stamp, make)
    }
}
