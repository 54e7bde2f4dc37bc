//! A whole block at order level.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::diffs::{BookDiffs, CoinDiffs};
use super::groups::Groups;
use super::statuses::Statuses;
use crate::book::{Books, Described};
use crate::events::{Diff, Status};
use crate::values::{Coin, Stamp};

/// A block's diffs and statuses, by coin.
pub struct BookOrders {
    /// Their block.
    pub stamp: Stamp,
    /// The diffs, as they were told before the statuses were read.
    pub diffs: Arc<BookDiffs>,
    statuses: Arc<Statuses>,
    statuses_by_coin: Groups<Coin>,
    /// Those with a diff or a status, sorted by coin.
    coins: Vec<Active>,
}

struct Active {
    coin: Coin,
    number: u64,
    orders_sequence: u64,
    untriggered: BTreeMap<u64, Option<Arc<[u8]>>>,
}

/// One coin's part of a [`BookOrders`].
#[derive(Clone, Copy)]
pub struct CoinOrders<'a> {
    all: &'a BookOrders,
    active: &'a Active,
}

impl BookOrders {
    /// Also counts the block in each active market's sequence.
    pub(crate) fn new(diffs: Arc<BookDiffs>, statuses: Arc<Statuses>, described: Described, books: &mut Books) -> Self {
        let by_market = Groups::new(described.markets.into_iter().map(Some));
        let mut markets: Vec<_> = by_market.iter().map(|(&index, _)| index).chain(diffs.markets()).collect();
        markets.sort_unstable();
        markets.dedup();
        markets.retain(|&index| !books.market(index).is_stale);

        let mut coins = Vec::with_capacity(markets.len());
        for &index in &markets {
            let market = books.market_mut(index);
            market.orders_sequence += 1;
            coins.push(Active {
                coin: market.coin.clone(),
                number: market.number,
                orders_sequence: market.orders_sequence,
                untriggered: BTreeMap::new(),
            });
        }
        for (index, oid) in described.untriggered {
            if let Ok(at) = markets.binary_search(&index) {
                coins[at].untriggered.insert(oid, books.market(index).untriggered.get(&oid).cloned());
            }
        }
        coins.sort_unstable_by(|a, b| a.coin.cmp(&b.coin));
        let statuses_by_coin = by_market.with_keys(|index| books.market(index).coin.clone());
        Self { stamp: books.stamp, diffs, statuses, statuses_by_coin, coins }
    }

    /// Of all coins.
    pub fn statuses(&self) -> &Statuses {
        &self.statuses
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        self.diffs.bytes() + self.statuses.bytes()
    }

    /// The coins that have a diff or a status, sorted by name.
    pub fn coins(&self) -> impl Iterator<Item = CoinOrders<'_>> {
        self.coins.iter().map(|active| CoinOrders { all: self, active })
    }

    /// `None` if the coin has no diff and no status.
    pub fn get(&self, coin: &Coin) -> Option<CoinOrders<'_>> {
        self.first_from(coin).filter(|found| found.coin() == coin)
    }

    /// The first coin with a diff or a status that does not sort before `from`.
    pub fn first_from(&self, from: &Coin) -> Option<CoinOrders<'_>> {
        let active = self.coins.get(self.coins.partition_point(|active| active.coin < *from))?;
        Some(CoinOrders { all: self, active })
    }
}

impl<'a> CoinOrders<'a> {
    /// The coin.
    pub fn coin(self) -> &'a Coin {
        &self.active.coin
    }

    /// See [`Market::number`](crate::book::Market::number).
    pub fn number(self) -> u64 {
        self.active.number
    }

    /// The market's [`orders_sequence`](crate::book::Market::orders_sequence) with this block in it.
    pub fn orders_sequence(self) -> u64 {
        self.active.orders_sequence
    }

    /// The coin's diffs, as in [`CoinDiffs::diffs`].
    pub fn diffs(self) -> impl Iterator<Item = &'a Diff<'a>> + Clone {
        self.all.diffs.get(self.coin()).into_iter().flat_map(CoinDiffs::diffs)
    }

    /// The coin's statuses, in the node's order.
    pub fn statuses(self) -> impl ExactSizeIterator<Item = &'a Status<'a>> + Clone {
        self.all.statuses.at(self.all.statuses_by_coin.get(self.coin()))
    }

    /// The untriggered orders that the block touched, by oid, as they are after it. `None` is one that is gone.
    pub fn untriggered(self) -> &'a BTreeMap<u64, Option<Arc<[u8]>>> {
        &self.active.untriggered
    }
}
