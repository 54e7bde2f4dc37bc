//! Everything that the market keeps about one coin.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::book::Book;
use crate::json::Decimal;
use crate::listing::Listing;
use crate::order::{Horizon, Order};
use crate::position::Position;
use crate::trader::Trader;

const MAX_QUOTES: usize = 300;

pub struct Coin {
    pub listing: Listing,
    pub book: Book,
    pub untriggered: Vec<Order>,
    /// The price that makers quote around and that triggers watch, in ticks.
    pub mark: i64,
    pub positions: BTreeMap<Trader, Position>,
    /// The numbers of the ordinary traders who trade here. Few trade a small coin, which bounds `positions`.
    pub regulars: Range<usize>,
    /// The rate of the last funding payment.
    pub funding_rate: Decimal,
    /// Since the start, in micro-dollars.
    pub traded_value: i64,
    pub traded_lots: i64,
    target_orders: usize,
}

impl Coin {
    pub fn new(rank: usize, target_orders: usize) -> Self {
        let listing = Listing::ranked(rank);
        let first_regular = rank * 37;
        Self {
            mark: listing.anchor,
            listing,
            book: Book::default(),
            untriggered: Vec::new(),
            positions: BTreeMap::new(),
            regulars: first_regular..first_regular + (target_orders / 16).clamp(6, Trader::ORDINARY),
            funding_rate: Decimal { units: 0, scale: 0 },
            traded_value: 0,
            traded_lots: 0,
            target_orders,
        }
    }

    pub fn position(&self, trader: Trader) -> Position {
        self.positions.get(&trader).copied().unwrap_or_else(|| Position::initial(&self.listing))
    }

    /// The number of resting orders that the flow steers towards.
    pub fn target(&self, horizon: Horizon) -> usize {
        let quotes = self.target_orders.div_ceil(2).min(MAX_QUOTES);
        match horizon {
            Horizon::Quote => quotes,
            Horizon::Deep => self.target_orders - quotes,
            Horizon::Placed => 0,
        }
    }

    pub fn target_untriggered(&self) -> usize {
        self.target_orders / 4
    }
}
