//! All the books, and how a block changes them.

use std::collections::BTreeMap;
use std::ops::Index;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::order::{Order, TermsCache};
use super::queues::{Book, Conflict, Level};
use crate::domain::json::put;
use crate::domain::{Address, Coin, Millis, Side, Stamp};
use crate::events::{Change, Diff, Entry, OrderText, Status};

const MAX_COINS: usize = 1 << 20;

/// Stays the same for as long as the process runs, through resets too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CoinId(u32);

impl From<CoinId> for u32 {
    fn from(coin: CoinId) -> Self {
        coin.0
    }
}

pub struct Market {
    pub coin: Coin,
    pub book: Book,
    /// Untriggered stop and take-profit orders by oid, each as `l4Book` spells an order.
    pub untriggered: BTreeMap<u64, Arc<[u8]>>,
}

/// A diff that the books took.
pub struct Applied<'a> {
    pub coin: CoinId,
    pub side: Side,
    /// With whatever the node left out filled in.
    pub diff: Diff<'a>,
    /// The diff's level just before it.
    pub was: Level,
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("order {oid} of {coin:?}: {conflict}")]
    Order { coin: Coin, oid: u64, conflict: Conflict },
    #[error("order {0} has no readable side, price or size")]
    Unreadable(u64),
    #[error("there are more than {MAX_COINS} coins")]
    TooManyCoins,
}

#[derive(Default)]
pub struct Books {
    /// The last block applied.
    pub stamp: Stamp,
    /// Whether the snapshot listed the untriggered orders. If not, none are kept.
    pub knows_untriggered: bool,
    ids: HashMap<Coin, CoinId>,
    markets: Vec<Market>,
    terms: TermsCache,
    added: HashSet<u64>,
    /// Takes a snapshot's orders until their coin is finished.
    loading: Book,
}

impl Books {
    pub fn find(&self, coin: &Coin) -> Option<CoinId> {
        self.ids.get(coin).copied()
    }

    /// Lists the coin, a JSON string, if it is new. A coin stays listed when its book empties.
    pub fn list(&mut self, coin: &[u8]) -> Result<CoinId, Fault> {
        if let Some(&id) = self.ids.get(coin) {
            return Ok(id);
        }
        if self.markets.len() >= MAX_COINS {
            return Err(Fault::TooManyCoins);
        }
        let (id, coin) = (CoinId(self.markets.len() as u32), Coin::from_json(coin));
        self.ids.insert(coin.clone(), id);
        self.markets.push(Market { coin, book: Book::default(), untriggered: BTreeMap::new() });
        Ok(id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (CoinId, &Market)> {
        (0..).map(CoinId).zip(&self.markets)
    }

    /// Adds a snapshot's order, behind those before it. [`finish_loading`](Self::finish_loading) must follow
    /// each coin's last.
    pub fn load(&mut self, coin: CoinId, entry: &Entry) -> Result<(), Fault> {
        let (market, oid) = (&mut self.markets[coin.0 as usize], entry.order.oid());
        if entry.order.is_trigger() {
            market.untriggered.insert(oid, untriggered_json(entry.user, &entry.order));
            return Ok(());
        }
        let order = Order::from_snapshot(entry, &mut self.terms).ok_or(Fault::Unreadable(oid))?;
        let inserted = self.loading.insert(order, None);
        inserted.map(drop).map_err(|conflict| Fault::Order { coin: market.coin.clone(), oid, conflict })
    }

    pub fn finish_loading(&mut self, coin: CoinId) {
        self.markets[coin.0 as usize].book = self.loading.take_compact();
    }

    /// Takes on a snapshot's orders, and gives back the old ones, which are slow to drop.
    pub fn reset(&mut self, mut snapshot: Self) -> Result<Self, Fault> {
        for market in &self.markets {
            snapshot.list(market.coin.json())?;
        }
        for fresh in &mut snapshot.markets {
            let id = self.list(fresh.coin.json())?;
            std::mem::swap(&mut self.markets[id.0 as usize], fresh);
        }
        (self.stamp, self.knows_untriggered) = (snapshot.stamp, snapshot.knows_untriggered);
        Ok(snapshot)
    }

    /// Changes nothing, and makes applying these diffs quick: that is mostly waiting for memory.
    pub fn warm(&self, diffs: &[Diff]) {
        // Looking up all the coins first lets those waits overlap.
        let books: Vec<_> = diffs.iter().map(|diff| Some(&self[*self.ids.get(diff.coin)?].book)).collect();
        for (diff, book) in diffs.iter().zip(books) {
            if let Some((book, side)) = book.zip(diff.side) {
                book.warm(diff.oid, side, diff.px);
            }
        }
    }

    /// Applies a block's diffs, which alone decide every price, size and place. [`describe`](Self::describe) must
    /// follow. After an error the books are wrong.
    pub fn apply<'a>(&mut self, stamp: Stamp, diffs: &[Diff<'a>]) -> Result<Vec<Applied<'a>>, Fault> {
        self.stamp = stamp;
        let mut applied = Vec::with_capacity(diffs.len());
        for &(mut diff) in diffs {
            let coin = self.list(diff.coin)?;
            let market = &mut self.markets[coin.0 as usize];
            let (side, was) = apply_diff(&mut market.book, &mut diff, stamp.time).map_err(|conflict| Fault::Order {
                coin: market.coin.clone(),
                oid: diff.oid,
                conflict,
            })?;
            applied.push(Applied { coin, side, diff: Diff { side: Some(side), ..diff }, was });
        }
        Ok(applied)
    }

    /// Completes the block's new orders from its statuses, and follows the untriggered ones.
    pub fn describe(&mut self, applied: &[Applied], statuses: &[Status]) -> Result<Described, Fault> {
        self.added.clear();
        self.added.extend(applied.iter().filter(|a| matches!(a.diff.change, Change::New { .. })).map(|a| a.diff.oid));
        let mut described = Described { coins: Vec::with_capacity(statuses.len()), untriggered: Vec::new() };
        let mut previous = None;
        for status in statuses {
            let name = status.order.coin();
            let coin = match previous {
                Some((same, coin)) if same == name => coin,
                _ => self.list(name)?,
            };
            previous = Some((name, coin));
            described.coins.push(coin);

            let market = &mut self.markets[coin.0 as usize];
            if (status.is_open() || status.is_triggered())
                && let oid = status.order.oid()
                && self.added.contains(&oid)
                && let Some(order) = market.book.order_mut(oid)
            {
                order.describe(status, self.stamp.time, &mut self.terms);
            }
            if self.knows_untriggered && follow_untriggered(market, status) {
                described.untriggered.push((coin, status.order.oid()));
            }
        }
        Ok(described)
    }
}

/// What [`Books::describe`] found in a block's statuses.
pub struct Described {
    /// The coin of each status.
    pub coins: Vec<CoinId>,
    /// The untriggered orders that came, changed or went.
    pub untriggered: Vec<(CoinId, u64)>,
}

impl Index<CoinId> for Books {
    type Output = Market;

    fn index(&self, coin: CoinId) -> &Market {
        &self.markets[coin.0 as usize]
    }
}

fn apply_diff(book: &mut Book, diff: &mut Diff, time: Millis) -> Result<(Side, Level), Conflict> {
    match &mut diff.change {
        Change::New { sz, insert_before } => {
            let side = diff.side.ok_or(Conflict::NoSide)?;
            let user = diff.user.get(1..diff.user.len() - 1).and_then(Address::parse).ok_or(Conflict::NoUser)?;
            Ok((side, book.insert(Order::new(diff.oid, user, side, diff.px, *sz, time), *insert_before)?))
        }
        Change::Update { orig_sz, new_sz } => {
            let (side, old_sz, was) = book.resize(diff.oid, (diff.side, diff.px), (*orig_sz, *new_sz))?;
            *orig_sz = Some(old_sz);
            Ok((side, was))
        }
        Change::Remove => book.remove(diff.oid, diff.side, diff.px),
    }
}

/// Whether the status added, replaced or removed an untriggered order.
fn follow_untriggered(market: &mut Market, status: &Status) -> bool {
    if status.is_open() && status.order.is_trigger() {
        let Some(user) = status.user() else { return false };
        market.untriggered.insert(status.order.oid(), untriggered_json(user, &status.order));
        return true;
    }
    !market.untriggered.is_empty() && market.untriggered.remove(&status.order.oid()).is_some()
}

fn untriggered_json(user: Address, order: &OrderText) -> Arc<[u8]> {
    let mut json = Vec::with_capacity(512);
    put!(&mut json, r#"{"user":"#, user);
    order.put_after_user(&mut json);
    json.into()
}
