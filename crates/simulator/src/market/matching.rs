//! The matching engine: every change to a book, with the events that report it.

use super::desk::Desk;
use crate::book::Handle;
use crate::events::{BUILDER_FEE_RATE, Cause, Diff, Settlement, Trade};
use crate::order::{Order, Side, Tif};
use crate::position::Position;

// In tenths of a basis point.
const TAKER_FEE_RATE: i64 = 45;
const MAKER_FEE_RATE: i64 = 15;
const FEE_RATE_UNIT: i64 = 100_000;
/// One resting order in this many tries to jump its queue.
const QUEUE_JUMP_ODDS: u32 = 30;

/// What became of a new order.
#[derive(Default)]
pub struct Execution {
    pub lots: i64,
    /// What those lots traded for, in micro-dollars.
    pub value: i64,
    pub resting: Option<Handle>,
}

impl Desk<'_> {
    /// Takes in a new order according to its time in force.
    pub fn submit(&mut self, mut order: Order, cause: Cause) -> Execution {
        let mut execution = Execution::default();
        match (order.tif, self.coin.book.is_crossed_by(&order)) {
            (Some(Tif::Alo), true) => self.status(&order, "badAloPxRejected"),
            (Some(Tif::Ioc), false) => self.status(&order, "iocCancelRejected"),
            (Some(Tif::Ioc), true) => {
                self.status(&order, "open");
                execution.value = self.take(&mut order, cause);
                self.status(&order, if order.lots == 0 { "filled" } else { "canceled" });
            }
            _ => {
                execution.value = self.take(&mut order, cause);
                self.status(&order, if order.lots == 0 { "filled" } else { "open" });
                execution.resting = (order.lots > 0).then(|| self.rest(order));
            }
        }
        Execution { lots: order.original_lots - order.lots, ..execution }
    }

    /// Trades the order against the book as far as its price allows, and returns the value traded.
    pub fn take(&mut self, taker: &mut Order, cause: Cause) -> i64 {
        let mut value = 0;
        while taker.lots > 0
            && let Some((handle, mut maker)) = self.coin.book.best(taker.side.opposite())
            && taker.reaches(maker.ticks)
        {
            if maker.trader == taker.trader {
                self.cancel(handle, "selfTradeCanceled");
                continue;
            }
            let lots = taker.lots.min(maker.lots);
            let tid = self.next_tid();
            let trade = Trade { tid, ticks: maker.ticks, lots, taker: taker.trader, taker_oid: taker.oid, cause };
            // A node writes the buyer's fill first, whichever side took.
            let parties = if taker.side == Side::Bid { [&*taker, &maker] } else { [&maker, &*taker] };
            for party in parties {
                self.settle(party, &trade);
            }
            value += self.coin.listing.value(maker.ticks, lots);
            self.coin.traded_lots = self.coin.traded_lots.saturating_add(lots);
            taker.lots -= lots;
            maker.lots -= lots;
            self.block.diff(&self.coin.listing, &maker, Diff::Update { lots_before: maker.lots + lots });
            self.coin.book.resize(handle, maker.lots);
            if maker.lots == 0 {
                self.cancel(handle, "filled");
            }
        }
        self.coin.traded_value = self.coin.traded_value.saturating_add(value);
        value
    }

    /// Adds an order that does not cross the book. The caller reports its status.
    pub fn rest(&mut self, order: Order) -> Handle {
        let jumped = if self.one_in(QUEUE_JUMP_ODDS) { self.coin.book.jump_queue(order, self.rng) } else { None };
        self.block.diff(&self.coin.listing, &order, Diff::New { insert_before: jumped.map(|(_, oid)| oid) });
        jumped.map_or_else(|| self.coin.book.push(order), |(handle, _)| handle)
    }

    /// Takes an order off the book, if it is still there.
    pub fn cancel(&mut self, handle: Handle, status: &str) {
        if let Some(order) = self.coin.book.remove(handle) {
            self.report_removal(&order, status);
        }
    }

    pub fn report_removal(&mut self, order: &Order, status: &str) {
        self.block.diff(&self.coin.listing, order, Diff::Remove);
        self.status(order, status);
    }

    /// Like a node's, these have 50 bits and no order. An odd multiplier never repeats one.
    fn next_tid(&mut self) -> u64 {
        self.ids.trades += 1;
        self.ids.trades.wrapping_mul(0x9e37_79b9_7f4a_7c15) % (1 << 50)
    }

    fn settle(&mut self, order: &Order, trade: &Trade) {
        let listing = &self.coin.listing;
        let position = self.coin.positions.entry(order.trader).or_insert_with(|| Position::initial(listing));
        let value = listing.value(trade.ticks, trade.lots);
        let fee_rate = if order.oid == trade.taker_oid { TAKER_FEE_RATE } else { MAKER_FEE_RATE };
        let builder_fee = order.has_builder.then_some(value * BUILDER_FEE_RATE / FEE_RATE_UNIT);
        let fee = value * fee_rate / FEE_RATE_UNIT + builder_fee.unwrap_or(0);

        let lots_before = position.lots;
        let direction = position.direction(listing, order.side, trade.lots);
        let closed_pnl = position.apply(listing, order.side, trade.ticks, trade.lots);
        let proceeds = if listing.is_spot() { -value * order.side.sign() } else { closed_pnl };
        self.wallets.credit(order.trader, listing.venue, proceeds - fee);
        self.block.fill(listing, order, trade, &Settlement { lots_before, direction, closed_pnl, fee, builder_fee });
    }
}
