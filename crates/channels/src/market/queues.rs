//! The places in their queues of the watched users' orders. They need the books, so no hub could keep them.
//!
//! A block costs one walk of each level that it changed and that holds a watched order. The books have no index by
//! user, since every client would pay for keeping one. So a new user's orders are found by a sweep of the books, in
//! short steps that all who are waiting share.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::book::{Books, Lease, Market};
use hypergate_core::events::{Change, Diff};
use hypergate_core::update::{BookDiffs, Update};
use hypergate_core::{Address, Coin, Decimal, Height, Side};

use super::checksums::LINGER_BLOCKS;
use crate::error::Error;
use crate::publication::{Place, QueueNews};

/// One step of the sweep ends with the book in which it has read this many orders: about a quarter of a millisecond.
const ORDERS_PER_STEP: usize = 20_000;

type Price = (Side, Decimal);

#[derive(Default)]
pub struct Queues {
    users: HashMap<Address, Watched>,
    /// The levels that hold a watched order, each with those orders' owners and ids.
    levels: HashMap<Coin, HashMap<Price, Vec<(Address, u64)>>>,
    sweep: SweepPosition,
    /// A block's diffs, which wait until all other news of the block has gone out.
    pending: Option<Arc<BookDiffs>>,
    /// Whether some books were replaced, so that everyone is owed a snapshot.
    owes_snapshots: bool,
    pruned_at: Height,
}

/// The next book that the sweep reads.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct SweepPosition {
    lap: u64,
    market: u64,
}

struct Watched {
    /// By market and oid, since a node may write an outcome's order under both of its coins.
    places: HashMap<(u64, u64), Place>,
    /// `places` is whole once the sweep has come this far.
    whole_at: SweepPosition,
    lease: Lease,
    /// Whether anyone has asked for the user since the last pruning.
    was_asked_for: bool,
}

type News = BTreeMap<Address, QueueNews>;

impl Queues {
    /// A snapshot of the user's orders. Their changes are published for as long as the lease is held.
    pub fn lease(&mut self, user: Address, books: &Books) -> Result<(QueueNews, Lease), Error> {
        let whole_at = SweepPosition { lap: self.sweep.lap + 1, ..self.sweep };
        let new = || Watched { places: HashMap::default(), whole_at, lease: Lease::default(), was_asked_for: true };
        let watched = self.users.entry(user).or_insert_with(new);
        watched.was_asked_for = true;
        if self.sweep < watched.whole_at {
            self.step_sweep(books);
        }
        let watched = self.users.get(&user).filter(|watched| watched.whole_at <= self.sweep);
        watched.map(|watched| (watched.snapshot(books), watched.lease.clone())).ok_or(Error::Unfinished)
    }

    pub fn follow(&mut self, update: &Update, books: &Books) {
        match update {
            _ if self.users.is_empty() => {}
            Update::Reset(_) => *self = Self::default(),
            Update::Orders(orders) => self.pending = Some(orders.diffs.clone()),
            Update::Stale(coins) => coins.iter().for_each(|coin| self.forget(coin, books)),
            Update::Resynced(coins) => {
                coins.iter().filter_map(|coin| books.get(coin)).for_each(|market| self.search(market));
                self.owes_snapshots = true;
            }
            _ => {}
        }
    }

    /// What has changed for each user. Call it after each block.
    pub fn take_news(&mut self, books: &Books) -> Option<News> {
        let mut news = News::new();
        if let Some(diffs) = self.pending.take() {
            self.prune(books.stamp.height);
            for of_coin in diffs.coins() {
                let Some(market) = books.get(of_coin.coin()).filter(|market| !market.is_stale) else { continue };
                let prices = self.watched_prices(&market.coin, of_coin.diffs());
                self.walk_all(market, prices, &mut news);
            }
        }
        news.values_mut().for_each(|own| own.stale = books.stale().to_vec());
        if std::mem::take(&mut self.owes_snapshots) {
            let subscribed = self.users.iter().filter(|(_, watched)| watched.lease.is_held());
            news = subscribed.map(|(&user, watched)| (user, watched.snapshot(books))).collect();
        }
        (!news.is_empty()).then_some(news)
    }

    /// Of the levels that these diffs changed, those that held a watched order or have got one.
    fn watched_prices<'a>(&self, coin: &Coin, diffs: impl Iterator<Item = &'a Diff<'a>>) -> Vec<Price> {
        let levels = self.levels.get(coin);
        let watched_price = |diff: &Diff| {
            let price = (diff.side?, diff.px);
            let is_watched = levels.is_some_and(|levels| levels.contains_key(&price))
                || diff.change != Change::Remove && diff.owner().is_some_and(|user| self.users.contains_key(&user));
            is_watched.then_some(price)
        };
        diffs.filter_map(watched_price).collect()
    }

    fn step_sweep(&mut self, books: &Books) {
        let (next, mut orders) = (self.sweep.market, 0);
        for market in books.iter().skip_while(|market| market.number < next) {
            if orders >= ORDERS_PER_STEP {
                self.sweep.market = market.number;
                return;
            }
            orders += market.book.len();
            self.search(market);
        }
        self.sweep = SweepPosition { lap: self.sweep.lap + 1, market: 0 };
    }

    /// Finds the watched orders of one book that are not known yet. Nobody has subscribed who would need to be told.
    fn search(&mut self, market: &Market) {
        let is_known =
            |user, oid| self.users.get(&user).is_some_and(|watched| watched.places.contains_key(&(market.number, oid)));
        let watched = market.book.orders_of(|user| self.users.contains_key(user));
        let unknown = watched.filter(|order| !is_known(order.user, order.oid));
        let prices = unknown.map(|order| (order.side, order.px)).collect();
        self.walk_all(market, prices, &mut News::new());
    }

    fn walk_all(&mut self, market: &Market, mut prices: Vec<Price>, news: &mut News) {
        prices.sort_unstable();
        prices.dedup();
        prices.into_iter().for_each(|price| self.walk(market, price, news));
    }

    /// Brings the places at one price up to date. An order of size zero counts as gone, as it does in a level.
    fn walk(&mut self, market: &Market, (side, px): Price, news: &mut News) {
        let levels = self.levels.entry(market.coin.clone()).or_default();
        let mut members = levels.remove(&(side, px)).unwrap_or_default();
        for (user, oid) in members.drain(..) {
            let is_gone = market.book.order(oid).is_none_or(|order| order.sz == Decimal::ZERO);
            let places = self.users.get_mut(&user).map(|watched| &mut watched.places);
            if is_gone && places.is_some_and(|places| places.remove(&(market.number, oid)).is_some()) {
                news.entry(user).or_default().removed.push(oid);
            }
        }

        let mut sz_ahead = Decimal::ZERO;
        for (order, orders_ahead) in market.book.queue(side, px).filter(|order| order.sz != Decimal::ZERO).zip(0..) {
            if let Some(watched) = self.users.get_mut(&order.user) {
                let (coin, oid, sz) = (market.coin.clone(), order.oid, order.sz);
                let place = Place { coin, oid, side, px, sz, orders_ahead, sz_ahead };
                if watched.places.insert((market.number, oid), place.clone()).as_ref() != Some(&place) {
                    news.entry(order.user).or_default().orders.push(place);
                }
                members.push((order.user, oid));
            }
            sz_ahead = sz_ahead + order.sz;
        }
        if !members.is_empty() {
            levels.insert((side, px), members);
        }
    }

    /// For a book that went wrong. Its subscribers hear no more of it until their next snapshot.
    fn forget(&mut self, coin: &Coin, books: &Books) {
        let Some((levels, market)) = self.levels.remove(coin).zip(books.get(coin)) else { return };
        for (user, oid) in levels.into_values().flatten() {
            if let Some(watched) = self.users.get_mut(&user) {
                watched.places.remove(&(market.number, oid));
            }
        }
    }

    /// Drops the users whom nobody has asked for in a while.
    fn prune(&mut self, height: Height) {
        if height.abs_diff(self.pruned_at) <= LINGER_BLOCKS {
            return;
        }
        self.pruned_at = height;
        let before = self.users.len();
        self.users.retain(|_, watched| std::mem::replace(&mut watched.was_asked_for, watched.lease.is_held()));
        if self.users.len() < before {
            for levels in self.levels.values_mut() {
                levels.retain(|_, members| members.iter().any(|(user, _)| self.users.contains_key(user)));
            }
        }
        self.levels.retain(|_, levels| !levels.is_empty());
    }
}

impl Watched {
    fn snapshot(&self, books: &Books) -> QueueNews {
        let orders = self.places.values().cloned().collect();
        QueueNews { orders, removed: Vec::new(), is_snapshot: true, stale: books.stale().to_vec() }
    }
}
