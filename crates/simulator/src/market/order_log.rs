//! The orders that came through the API, each with its last status.

use std::collections::{BTreeMap, VecDeque};

use crate::listing::Listing;
use crate::order::Order;
use crate::trader::Trader;

const FINISHED_KEPT: usize = 10_000;

pub struct LoggedOrder {
    pub listing: Listing,
    /// As its status showed it, so an open order may have traded since.
    pub order: Order,
    pub status: &'static str,
    pub time_ms: u64,
}

#[derive(Default)]
pub struct OrderLog {
    open: BTreeMap<(Trader, u64), LoggedOrder>,
    finished: VecDeque<LoggedOrder>,
}

/// Whether an order is gone after this status.
pub fn is_final(status: &str) -> bool {
    !matches!(status, "open" | "triggered")
}

impl OrderLog {
    pub fn record(&mut self, entry: LoggedOrder) {
        let key = (entry.order.trader, entry.order.oid);
        if !is_final(entry.status) {
            self.open.insert(key, entry);
            return;
        }
        self.open.remove(&key);
        if self.finished.len() == FINISHED_KEPT {
            self.finished.pop_front();
        }
        self.finished.push_back(entry);
    }

    pub fn open(&self, trader: Trader) -> impl Iterator<Item = &LoggedOrder> {
        self.open.range((trader, 0)..=(trader, u64::MAX)).map(|(_, entry)| entry)
    }

    /// Newest first.
    pub fn finished(&self, trader: Trader) -> impl Iterator<Item = &LoggedOrder> {
        self.finished.iter().rev().filter(move |entry| entry.order.trader == trader)
    }
}
