//! News that the market state works out from the node's events.

use std::collections::BTreeMap;
use std::sync::Arc;

use hypergate_core::book::BookCopy;
use hypergate_core::events::Prices;
use hypergate_core::update::Fills;
use hypergate_core::{Address, Coin, Decimal, Millis, Side};
use serde_json::Value;

use crate::levels::BookLevels;

/// All that a channel may show of one book.
pub struct FreshBook {
    pub book: BookLevels,
    pub orders: Arc<BookCopy>,
    /// Set if anyone has asked for it.
    pub orders_checksum: Option<u32>,
    pub untriggered: Vec<Arc<[u8]>>,
}

#[derive(Clone)]
pub struct Mid {
    pub number: u64,
    pub coin: Coin,
    pub px: Decimal,
}

#[derive(Clone)]
pub struct Mids {
    /// Sorted by their markets' numbers.
    pub all: Arc<Vec<Mid>>,
    /// One coin of each dex on which a mid changed. `None` if all must be sent again.
    pub changed: Option<Vec<Coin>>,
}

#[derive(Clone, Copy)]
pub struct Candle {
    pub start: Millis,
    pub open: Decimal,
    pub close: Decimal,
    pub high: Decimal,
    pub low: Decimal,
    pub volume: Decimal,
    pub trades: u64,
}

/// Sorted by coin.
pub type PriceList = Vec<(Coin, Prices)>;

/// A resting order, and what is ahead of it at its price.
#[derive(Clone, PartialEq, Eq)]
pub struct Place {
    pub coin: Coin,
    pub oid: u64,
    pub side: Side,
    pub px: Decimal,
    pub sz: Decimal,
    pub orders_ahead: u32,
    pub sz_ahead: Decimal,
}

/// One user's orders whose places changed, and those that are gone. Neither list is sorted.
#[derive(Clone, Default)]
pub struct QueueNews {
    pub orders: Vec<Place>,
    pub removed: Vec<u64>,
    /// Whether `orders` has them all.
    pub is_snapshot: bool,
    /// The coins of which nothing is known, since their books went wrong.
    pub stale: Vec<Coin>,
}

/// One user's running TWAPs: each one's id and state.
pub type RunningTwaps = Vec<(u64, Arc<Value>)>;

#[derive(Clone)]
pub struct Liquidations {
    /// Only the liquidated users' own.
    pub fills: Arc<Fills>,
    /// The positions of the liquidated users' fills, by the builder that each user last traded through.
    pub by_builder: BTreeMap<Address, Vec<u32>>,
}
