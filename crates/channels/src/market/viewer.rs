//! What a joining subscriber, or a query, may see of the market.

use std::sync::Arc;

use hypergate_core::book::{Books, Lease, Market};
use hypergate_core::{Coin, Follower, Height, Stamp, Timing};
use serde_json::Value;

use super::copies::{Copies, SnapshotKind};
use super::state::MarketState;
use crate::coins::{Coins, Dex};
use crate::error::Error;
use crate::levels::{BookLevels, Levels};
use crate::memory::Counted;
use crate::message::{Frame, LazyFrame};
use crate::past::Cursor;
use crate::publication::Subject;

/// One attempt at a view stops after copying this many levels, which takes about a quarter of a millisecond.
const LEVELS_PER_ATTEMPT: usize = 8_000;
/// Blocks may keep changing the books that earlier attempts copied. After this many attempts, one copies all the rest.
const MAX_ATTEMPTS: usize = 100;

/// What a subscriber is to get of the time before it joined.
#[derive(Default)]
pub struct Start {
    /// The request had `fromHeight` or `fromTime`, if only with `null`, and the topic's messages have no height.
    pub wants_heights: bool,
    /// The client had everything up to this block, and gets the later ones. It may lie ahead of our own. A view clears
    /// it if the books have to start afresh.
    pub(crate) resume_after: Option<Height>,
    /// How far it has caught up since.
    pub(crate) cursor: Option<Cursor>,
    /// What the upstream answered to [`Topic::history_request`](crate::Topic::history_request).
    pub upstream_history: Vec<Value>,
    /// The upstream has a history, and it could not be had.
    pub lacks_history: bool,
    /// The `feedGap` that says so, for a subscriber that takes one.
    pub history_gap: Option<Frame>,
    /// The subscriber may have been told of books that are empty by now, so its view includes those.
    pub knows_books: bool,
    /// Keeps the copies of earlier attempts alive.
    copied: Vec<Arc<Levels>>,
    attempts: usize,
}

impl Start {
    pub(crate) fn resume(&mut self, after: Height, cursor: Cursor) {
        (self.resume_after, self.cursor) = (Some(after), Some(cursor));
    }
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
    /// Set if the subscriber is early, and its books are kept apart.
    pub(crate) early_books: Option<&'a Books>,
    pub(crate) timing: Timing,
    pub(crate) state: &'a mut MarketState,
    /// If not, the books only say which coins there are.
    pub(crate) is_live: bool,
    /// What the subscriber needs to be kept for as long as it stays.
    pub(crate) leases: Vec<Lease>,
}

impl<'a> Viewer<'a> {
    pub fn new(follower: &'a Follower, state: &'a mut MarketState, timing: Timing) -> Self {
        let early_books = follower.early_books().filter(|_| timing == Timing::Early);
        Self { books: follower.books(), early_books, timing, state, is_live: follower.is_current(), leases: Vec::new() }
    }

    /// The last block of which the subscriber's [`levels`](Self::levels) have anything.
    pub(crate) fn stamp(&self) -> Stamp {
        self.early_books.map_or(self.books.stamp, |early| self.books.stamp.later(early.stamp))
    }

    /// The same market, with any parts that the subscriber's timing has.
    fn timed(&self, market: &'a Market) -> &'a Market {
        self.early_books.and_then(|early| early.get(&market.coin)).unwrap_or(market)
    }

    fn copies(&mut self) -> &mut Copies {
        if self.early_books.is_some() { &mut self.state.early.copies } else { &mut self.state.copies }
    }

    /// The L4 checksum of the whole book, and that with the parts since. Both are kept up while the subscriber stays.
    pub(crate) fn checksums(&mut self, market: &'a Market) -> (u32, u32) {
        let (whole, lease) = self.state.checksums.lease(market);
        self.leases.push(lease);
        if self.timing == Timing::Whole {
            return (whole, whole);
        }
        let timed = self.timed(market);
        let (early, lease) = self.state.early.checksums.lease(timed);
        self.leases.push(lease);
        (whole, early)
    }

    /// An unknown coin makes a subscription invalid. A known one stays listed while the subscription lasts.
    pub(crate) fn lease(&mut self, subjects: &[Subject]) -> Result<(), Error> {
        for subject in subjects {
            if let Subject::Coin(coin) = subject {
                self.leases.push(self.market(coin)?.lease());
            }
        }
        Ok(())
    }

    pub(crate) fn market(&self, coin: &Coin) -> Result<&'a Market, Error> {
        self.books.get(coin).ok_or(Error::Invalid)
    }

    /// For a query, which cannot wait for a stale book.
    pub(crate) fn fresh_market(&self, coin: &Coin) -> Result<&'a Market, Error> {
        self.market(coin).and_then(|market| if market.is_stale { Err(Error::Stale) } else { Ok(market) })
    }

    /// Whether any of these books was replaced after this block, or is about to be, so that no diffs lead to it.
    pub(crate) fn has_changed_since(&self, height: Height, covers: impl Fn(&Coin) -> bool) -> bool {
        let is_replaced = |market: &&Market| market.is_stale || market.resynced_at > height;
        self.books.resynced_at > height || self.books.iter().filter(is_replaced).any(|market| covers(&market.coin))
    }

    /// Named coins come in the order of their names, and a wildcard's in that of their numbers.
    fn markets(&self, coins: &Coins) -> Result<Vec<&'a Market>, Error> {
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
        let mut markets: Vec<_> = self.markets(coins)?.into_iter().map(|market| self.timed(market)).collect();
        let needs_empty = start.knows_books || start.resume_after.is_some();
        markets.retain(|market| !coins.is_wildcard() || needs_empty || !market.depth().is_empty());

        start.attempts += 1;
        let mut copied_levels = 0;
        let mut books = Vec::with_capacity(markets.len());
        for market in markets {
            let levels = match self.copies().levels(market) {
                Some(levels) => levels,
                None if copied_levels > LEVELS_PER_ATTEMPT && start.attempts < MAX_ATTEMPTS => {
                    return Err(Error::Unfinished);
                }
                None => {
                    let levels = self.copies().copy_levels(market);
                    copied_levels += levels.max_count();
                    start.copied.push(levels.clone());
                    levels
                }
            };
            books.push(BookLevels {
                coin: market.coin.clone(),
                number: market.number,
                levels,
                is_stale: market.is_stale,
            });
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
        // Levels may have some parts of a block, and its height does not say which.
        if matches!(kind, SnapshotKind::Levels { .. }) && self.stamp() != self.books.stamp {
            return make();
        }
        self.state.copies.snapshot(coin, kind).get_or_make(self.books.stamp, make)
    }
}
