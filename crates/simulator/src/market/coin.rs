//! Everything that the market keeps about one coin.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use crate::book::{Book, Handle};
use crate::candles::Candles;
use crate::json::Decimal;
use crate::listing::{FIRST_OUTCOME_RANK, Listing, Venue};
use crate::order::{Horizon, Order, Side};
use crate::position::Position;
use crate::trader::Trader;

const MAX_QUOTES: usize = 300;
/// The busiest coins have only ordinary orders and trades, so that a small market is a plain one.
const PLAIN_COINS: usize = 6;
const FUNDING_RATES_KEPT: usize = 500;

pub struct Coin {
    pub listing: Listing,
    pub book: Book,
    pub untriggered: Vec<Order>,
    /// The TP/SL orders that wait for a parent to fill, by its oid.
    pub children: BTreeMap<u64, Vec<Order>>,
    /// Whether it has late removes, backstop liquidations and fills that are no trades.
    pub has_oddities: bool,
    /// Filled orders that stay on the book, with size zero, until the coin is next quoted.
    pub emptied: Vec<Handle>,
    /// The price that makers quote around and that triggers watch, in ticks.
    pub mark: i64,
    pub positions: BTreeMap<Trader, Position>,
    /// The numbers of the ordinary traders who trade here. Few trade a small coin, which bounds `positions`.
    pub regulars: Range<usize>,
    /// The last payments' times and rates, oldest first.
    pub funding_rates: VecDeque<(u64, Decimal)>,
    pub candles: Candles,
    /// Since the start, in micro-dollars.
    pub traded_value: i64,
    pub traded_lots: i64,
    pub target_orders: usize,
}

impl Coin {
    pub fn new(rank: usize, listing: Listing, target_orders: usize) -> Self {
        // A question's coins have the same traders, who can then convert between them.
        let first_regular = if listing.venue == Venue::Outcome { FIRST_OUTCOME_RANK } else { rank } * 37;
        Self {
            mark: listing.anchor,
            listing,
            book: Book::default(),
            untriggered: Vec::new(),
            children: BTreeMap::new(),
            has_oddities: rank >= PLAIN_COINS,
            emptied: Vec::new(),
            positions: BTreeMap::new(),
            regulars: first_regular..first_regular + (target_orders / 16).clamp(6, Trader::ORDINARY),
            funding_rates: VecDeque::new(),
            candles: Candles::default(),
            traded_value: 0,
            traded_lots: 0,
            target_orders,
        }
    }

    pub fn position(&self, trader: Trader) -> Position {
        self.positions.get(&trader).copied().unwrap_or_else(|| Position::initial(&self.listing, trader))
    }

    /// With the listing, which every change to a position needs.
    pub fn position_mut(&mut self, trader: Trader) -> (&Listing, &mut Position) {
        (&self.listing, self.positions.entry(trader).or_insert_with(|| Position::initial(&self.listing, trader)))
    }

    /// Resting and untriggered.
    pub fn open_orders(&self, trader: Trader) -> impl Iterator<Item = &Order> {
        let resting = self.book.orders(Side::Bid).chain(self.book.orders(Side::Ask)).filter(|order| order.lots > 0);
        resting.chain(&self.untriggered).filter(move |order| order.trader == trader)
    }

    pub fn children_of(&self, order: &Order) -> &[Order] {
        self.children.get(&order.oid).map_or(&[], Vec::as_slice)
    }

    pub fn count_trade(&mut self, time_ms: u64, ticks: i64, lots: i64) {
        self.traded_value = self.traded_value.saturating_add(self.listing.value(ticks, lots));
        self.traded_lots = self.traded_lots.saturating_add(lots);
        self.candles.record(time_ms, ticks, lots);
    }

    pub fn record_funding(&mut self, time_ms: u64, rate: Decimal) {
        if self.funding_rates.len() == FUNDING_RATES_KEPT {
            self.funding_rates.pop_front();
        }
        self.funding_rates.push_back((time_ms, rate));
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
        if self.listing.venue == Venue::Outcome { 0 } else { self.target_orders / 4 }
    }
}
