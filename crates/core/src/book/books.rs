//! All the books, and how a block changes them.

use std::mem;

use foldhash::{HashMap, HashSet};

use super::market::{Effect, Market};
use super::order::{Order, TermsCache};
use super::outcome;
use super::queues::Book;
use crate::error::Error;
use crate::events::{Change, Diff, Entry, Status};
use crate::values::{Coin, Height, Stamp};

const MAX_COINS: usize = 1 << 20;
/// Outcome markets come and go without end. Of the coins with no order and no [`Lease`](super::Lease), this many of
/// the most recent stay listed.
pub const MAX_IDLE_COINS: usize = 20_000;
/// Looking for idle coins visits every market, so it waits until this many more have been listed.
const LISTINGS_BETWEEN_SWEEPS: u64 = 1_000;

/// A market's position in [`Books`]. It holds until the next [`Books::delist_idle`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MarketIndex(u32);

/// Every coin's [`Market`], as of one block.
#[derive(Default)]
pub struct Books {
    /// The last block applied.
    pub stamp: Stamp,
    /// Whether the snapshot listed the untriggered orders. If not, none are kept.
    pub knows_untriggered: bool,
    /// The block at which all books were last resynced. The diffs up to there do not lead to them.
    pub resynced_at: Height,
    /// Sorted.
    stale: Vec<Coin>,
    indexes: HashMap<Coin, MarketIndex>,
    /// In the order of their numbers.
    markets: Vec<Market>,
    listings: u64,
    listings_at_last_sweep: u64,
    terms: TermsCache,
    /// The orders that the current block added. The set is kept between blocks for its memory.
    added: HashSet<u64>,
    /// Where a [`Loader`] collects one coin's orders. It is kept between coins for its memory.
    loading: Book,
}

/// What [`Books::apply`] did.
pub struct Applied {
    /// One for each diff, and then those in the merged books of outcomes.
    pub effects: Vec<(MarketIndex, Effect)>,
    /// The first diff that did not fit.
    pub misfit: Option<Error>,
}

/// What [`Books::describe`] found in a block's statuses.
pub struct Described {
    /// The market of each status.
    pub markets: Vec<MarketIndex>,
    /// The untriggered orders that came, changed or went.
    pub untriggered: Vec<(MarketIndex, u64)>,
}

impl Books {
    /// `None` if the coin is not listed.
    pub fn get(&self, coin: &Coin) -> Option<&Market> {
        self.indexes.get(coin).map(|&index| self.market(index))
    }

    /// In the order in which the coins were first seen.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Market> {
        self.markets.iter()
    }

    /// The coins whose books went wrong, sorted.
    pub fn stale(&self) -> &[Coin] {
        &self.stale
    }

    /// The resting orders of all coins.
    pub fn order_count(&self) -> usize {
        self.iter().map(|market| market.book.len()).sum()
    }

    /// Starts to load one coin of a snapshot.
    ///
    /// # Errors
    ///
    /// Fails if there are too many coins.
    pub fn load(&mut self, coin: &Coin) -> Result<Loader<'_>, Error> {
        Ok(Loader { index: self.list(coin.json())?, books: self })
    }

    pub(crate) fn market(&self, index: MarketIndex) -> &Market {
        &self.markets[index.0 as usize]
    }

    pub(crate) fn market_mut(&mut self, index: MarketIndex) -> &mut Market {
        &mut self.markets[index.0 as usize]
    }

    /// Finds a coin by its JSON string, and lists it if it is new.
    pub(crate) fn list(&mut self, coin: &[u8]) -> Result<MarketIndex, Error> {
        let index = match self.indexes.get(coin) {
            Some(&index) => index,
            None if self.markets.len() >= MAX_COINS => return Err(Error::TooManyCoins(MAX_COINS)),
            None => {
                let index = MarketIndex(self.markets.len() as u32);
                let coin = Coin::from_json(coin);
                self.indexes.insert(coin.clone(), index);
                self.markets.push(Market::new(coin, self.listings));
                self.listings += 1;
                index
            }
        };
        self.market_mut(index).last_seen = self.stamp.height;
        Ok(index)
    }

    /// Without the untriggered orders, or anything that keeps a coin listed.
    pub(crate) fn copy(&self) -> Self {
        let copy = |market: &Market| Market {
            book: market.book.clone(),
            merged: market.merged.clone(),
            ..Market::new(market.coin.clone(), market.number)
        };
        Self {
            stamp: self.stamp,
            indexes: self.indexes.clone(),
            markets: self.iter().map(copy).collect(),
            ..Self::default()
        }
    }

    /// For a [`copy`](Self::copy) that had `listed` coins: gives the newer ones their numbers in the original.
    pub(crate) fn number_like(&mut self, listed: usize, original: &mut Self) -> Result<(), Error> {
        for market in self.markets.iter_mut().skip(listed) {
            let index = original.list(market.coin.json())?;
            market.number = original.market(index).number;
        }
        Ok(())
    }

    /// Forgets the idle coins beyond [`MAX_IDLE_COINS`], those seen longest ago first, and returns them.
    pub(crate) fn delist_idle(&mut self) -> Vec<Coin> {
        if self.markets.len() <= MAX_IDLE_COINS || self.listings < self.listings_at_last_sweep + LISTINGS_BETWEEN_SWEEPS
        {
            return Vec::new();
        }
        self.listings_at_last_sweep = self.listings;
        let idle = self.iter().filter(|market| market.is_idle());
        let mut oldest_first: Vec<_> = idle.map(|market| (market.last_seen, market.number)).collect();
        oldest_first.sort_unstable();
        oldest_first.truncate(oldest_first.len().saturating_sub(MAX_IDLE_COINS));

        let is_delisted = |market: &mut Market| oldest_first.binary_search(&(market.last_seen, market.number)).is_ok();
        let delisted = self.markets.extract_if(.., is_delisted).map(|market| market.coin).collect();
        self.indexes = self.iter().map(|market| market.coin.clone()).zip((0..).map(MarketIndex)).collect();
        delisted
    }

    /// Takes on a snapshot's orders. Every coin stays listed, with its number and its leases.
    pub(crate) fn reset(&mut self, snapshot: Self) -> Result<(), Error> {
        self.stamp = snapshot.stamp;
        self.knows_untriggered = snapshot.knows_untriggered;
        self.stale = snapshot.stale;
        self.markets.iter_mut().for_each(|market| market.replace_orders(None));
        for mut fresh in snapshot.markets {
            let index = self.list(fresh.coin.json())?;
            self.market_mut(index).replace_orders(Some(&mut fresh));
        }
        Ok(())
    }

    /// Takes the stale coins' orders from a snapshot of the same block. Returns the coins that are right again.
    pub(crate) fn mend(&mut self, mut snapshot: Self) -> Vec<Coin> {
        let mended: Vec<_> = self.stale.extract_if(.., |coin| !snapshot.stale.contains(coin)).collect();
        for coin in &mended {
            let Some(&index) = self.indexes.get(coin) else { continue };
            let market = &mut self.markets[index.0 as usize];
            market.replace_orders(snapshot.indexes.get(coin).copied().map(|index| snapshot.market_mut(index)));
            market.resynced_at = self.stamp.height;
            // The skipped number tells the clients of the numbered channels.
            market.levels_sequence += 1;
            market.orders_sequence += 1;
        }
        mended
    }

    /// Gives up one coin's book, and that of an outcome's other coin with it.
    pub(crate) fn spoil(&mut self, coin: &Coin) -> Result<(), Error> {
        for coin in [Some(coin.clone()), coin.complement()].into_iter().flatten() {
            let index = self.list(coin.json())?;
            if let Err(at) = self.stale.binary_search(&coin) {
                self.stale.insert(at, coin);
                let market = self.market_mut(index);
                market.replace_orders(None);
                market.is_stale = true;
            }
        }
        Ok(())
    }

    /// For an outcome's coin, calls `visit` for each of the two coins, with the other one. It lists that if need be.
    fn visit_outcome(
        &mut self,
        index: MarketIndex,
        mut visit: impl FnMut(MarketIndex, &mut Market, &Market),
    ) -> Result<bool, Error> {
        let Some(other) = self.market(index).coin.complement() else { return Ok(false) };
        let other = self.list(other.json())?;
        if let Ok([first, second]) = self.markets.get_disjoint_mut([index.0 as usize, other.0 as usize]) {
            visit(index, first, second);
            visit(other, second, first);
        }
        Ok(true)
    }

    /// Whether a status of this order, in the block that was described last, would have changed what is kept.
    pub(crate) fn depends_on_status(&self, coin: &Coin, oid: u64) -> bool {
        self.added.contains(&oid) || self.get(coin).is_some_and(|market| market.untriggered.contains_key(&oid))
    }

    pub(crate) fn restart_sequences(&mut self) {
        for market in &mut self.markets {
            market.levels_sequence = 0;
            market.orders_sequence = 0;
        }
    }

    /// Pulls the orders that these diffs name into the processor's cache. Applying diffs is mostly waiting for memory.
    pub(crate) fn warm(&self, diffs: &[Diff]) {
        // Looking up all the coins first lets those waits overlap.
        let markets: Vec<_> = diffs.iter().map(|diff| self.indexes.get(diff.coin)).collect();
        for (diff, index) in diffs.iter().zip(markets) {
            if let Some((&index, side)) = index.zip(diff.side) {
                self.market(index).book.warm(diff.oid, side, diff.px);
            }
        }
    }

    /// Applies a block's diffs, which alone decide every price, size and place. [`describe`](Self::describe) must
    /// follow. A diff that does not fit makes its coin stale.
    pub(crate) fn apply(&mut self, stamp: Stamp, diffs: &mut [Diff]) -> Result<Applied, Error> {
        self.stamp = stamp;
        self.added.clear();
        let mut applied = Applied { effects: Vec::with_capacity(diffs.len()), misfit: None };
        let mut merged_effects = Vec::new();
        for diff in diffs {
            let index = self.list(diff.coin)?;
            let market = self.market_mut(index);
            let outcome = if market.is_stale { Ok(Effect::none(diff.px)) } else { market.apply(diff, stamp.time) };
            if let Err(conflict) = outcome {
                let coin = market.coin.clone();
                self.spoil(&coin)?;
                applied.misfit.get_or_insert(Error::Conflict { coin, oid: diff.oid, conflict });
            }
            let is_outcome = self.visit_outcome(index, |index, own, other| {
                outcome::reconcile(own, other, diff.oid, |effect| merged_effects.push((index, effect)));
            })?;
            applied.effects.push((index, outcome.ok().filter(|_| !is_outcome).unwrap_or(Effect::none(diff.px))));
        }
        applied.effects.append(&mut merged_effects);
        Ok(applied)
    }

    /// Completes the block's new orders from its statuses, and follows the untriggered ones.
    pub(crate) fn describe(&mut self, diffs: &[Diff], statuses: &[Status]) -> Result<Described, Error> {
        self.added.extend(diffs.iter().filter(|diff| matches!(diff.change, Change::New { .. })).map(|diff| diff.oid));
        let mut described = Described { markets: Vec::with_capacity(statuses.len()), untriggered: Vec::new() };
        // Statuses come in runs of one coin, so remembering the last saves most look-ups.
        let mut previous = None;
        for status in statuses {
            let coin = status.order.coin();
            let index = match previous {
                Some((same, index)) if same == coin => index,
                _ => self.list(coin)?,
            };
            previous = Some((coin, index));
            described.markets.push(index);

            let market = &mut self.markets[index.0 as usize];
            if (status.is_open() || status.is_triggered())
                && let oid = status.order.oid()
                && self.added.contains(&oid)
                && let Some(order) = market.book.order_mut(oid)
            {
                order.describe(status, self.stamp.time, &mut self.terms);
            }
            if self.knows_untriggered && !market.is_stale && market.follow_untriggered(status) {
                described.untriggered.push((index, status.order.oid()));
            }
        }
        Ok(described)
    }
}

/// Takes one coin's orders from a snapshot. They become the coin's book when it is dropped.
pub struct Loader<'a> {
    books: &'a mut Books,
    index: MarketIndex,
}

impl Loader<'_> {
    /// Adds an order behind those before it.
    ///
    /// # Errors
    ///
    /// Fails if the order cannot be read, or has been added before.
    pub fn add(&mut self, entry: &Entry) -> Result<(), Error> {
        let Books { markets, terms, loading, .. } = self.books;
        let market = &mut markets[self.index.0 as usize];
        if entry.order.is_trigger() {
            market.add_untriggered(entry.user, &entry.order);
            return Ok(());
        }
        let oid = entry.order.oid();
        let order = Order::from_snapshot(entry, terms).ok_or(Error::BadOrder(oid))?;
        let inserted = loading.insert(order, None);
        inserted.map(drop).map_err(|conflict| Error::Conflict { coin: market.coin.clone(), oid, conflict })
    }
}

impl Drop for Loader<'_> {
    fn drop(&mut self) {
        let mut loading = mem::take(&mut self.books.loading);
        self.books.market_mut(self.index).book = loading.take_compact();
        self.books.loading = loading;
        // If there is no room for an outcome's other coin, its first diff will report that.
        let _ = self.books.visit_outcome(self.index, |_, own, other| outcome::merge(own, other));
    }
}
