//! What the simulated market held at each height.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use hypergate_simulator::{Block, Market, Stream};
use parking_lot::{Mutex, MutexGuard};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::damage::Damage;
use crate::harness::{Node, Queue, Resting};

/// All that the market has.
pub const COINS: [&str; 2] = ["BTC", "ETH"];

/// Clones share one history.
#[derive(Clone, Default)]
pub struct Model {
    moments: Arc<Mutex<BTreeMap<u64, Arc<Moment>>>>,
    damage: Arc<Mutex<Damage>>,
}

/// A block, and the books after it. They are parsed only if a client comes to need them.
pub struct Moment {
    pub block: Block,
    /// As the node would write it.
    pub snapshot: Vec<u8>,
    books: OnceLock<Value>,
    queues: OnceLock<[Queue; COINS.len()]>,
    events: [OnceLock<Vec<Value>>; Stream::ALL.len()],
}

/// As much of a snapshot as a [`Queue`] needs.
#[derive(Deserialize)]
struct Book {
    book_orders: [Vec<(String, Order)>; 2],
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Order {
    oid: u64,
    limit_px: String,
    sz: String,
}

impl Model {
    pub fn record(&self, block: Block, market: &Market) -> Arc<Moment> {
        let mut snapshot = Vec::new();
        market.write_snapshot(&mut snapshot, true).unwrap();
        let (books, queues, events) = Default::default();
        let moment = Arc::new(Moment { block, snapshot, books, queues, events });
        self.moments.lock().insert(market.height(), moment.clone());
        moment
    }

    pub fn damage(&self) -> MutexGuard<'_, Damage> {
        self.damage.lock()
    }

    pub fn at(&self, height: u64) -> Arc<Moment> {
        let moment = self.moments.lock().get(&height).cloned();
        moment.unwrap_or_else(|| panic!("the node never had block {height}"))
    }

    /// The moment that many blocks ago, or the first.
    pub fn ago(&self, blocks: usize) -> Arc<Moment> {
        let moments = self.moments.lock();
        moments.values().nth_back(blocks.min(moments.len() - 1)).unwrap().clone()
    }
}

impl Moment {
    /// Bids and asks, each order `[user, order]`.
    pub fn orders(&self, coin: &str) -> [&Vec<Value>; 2] {
        let books = self.books.get_or_init(|| serde_json::from_slice(&self.snapshot).unwrap());
        [0, 1].map(|side| books[1][rank(coin)][1]["book_orders"][side].as_array().unwrap())
    }

    pub fn queue(&self, coin: &str) -> &Queue {
        let read = || {
            let (_, books): (u64, [(IgnoredAny, Book); COINS.len()]) = serde_json::from_slice(&self.snapshot).unwrap();
            let resting = |(user, Order { oid, limit_px, sz })| Resting { user, oid, px: limit_px, sz };
            books.map(|(_, book)| book.book_orders.map(|side| side.into_iter().map(resting).collect()))
        };
        &self.queues.get_or_init(read)[rank(coin)]
    }

    pub fn events(&self, stream: Stream) -> &[Value] {
        self.events[stream as usize].get_or_init(|| Node::events(&self.block, stream))
    }

    pub fn statuses(&self, coin: &str) -> impl Iterator<Item = &Value> {
        self.events(Stream::OrderStatuses).iter().filter(move |status| status["order"]["coin"] == coin)
    }
}

fn rank(coin: &str) -> usize {
    COINS.iter().position(|&known| known == coin).unwrap()
}
