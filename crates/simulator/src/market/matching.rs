//! The matching engine: every change to a book, with the events that report it.

use super::desk::Desk;
use crate::book::Handle;
use crate::events::{Cause, Diff, Trade, transaction_hash};
use crate::json::Hex;
use crate::order::{Order, Side, Tif};
use crate::outcome::CERTAIN_TICKS;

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

/// A resting order, as a taker meets it.
pub struct Offer {
    handle: Handle,
    maker: Order,
    /// The taker's price.
    pub ticks: i64,
    /// A bid for an outcome's other coin at p is an ask for this one at 1 - p.
    on_twin: bool,
}

impl Desk<'_> {
    /// The order that a taker on this side would trade with first.
    pub fn best_offer(&self, side: Side) -> Option<Offer> {
        let own = self.coin.book.best(side.opposite());
        let own = own.map(|(handle, maker)| Offer { handle, maker, ticks: maker.ticks, on_twin: false });
        let twin = self.twin.as_ref().and_then(|twin| twin.book.best(side));
        let twin =
            twin.map(|(handle, maker)| Offer { handle, maker, ticks: CERTAIN_TICKS - maker.ticks, on_twin: true });
        own.into_iter().chain(twin).min_by_key(|offer| (offer.ticks * side.sign(), offer.maker.oid))
    }

    pub fn would_trade(&self, order: &Order) -> bool {
        self.best_offer(order.side).is_some_and(|offer| order.reaches(offer.ticks))
    }

    /// Takes in a new order according to its time in force.
    pub fn submit(&mut self, mut order: Order, cause: Cause) -> Execution {
        let mut execution = Execution::default();
        match (order.tif, self.would_trade(&order)) {
            (Some(Tif::Alo), true) => self.status(&order, "badAloPxRejected"),
            (Some(Tif::Ioc), false) => self.status(&order, "iocCancelRejected"),
            _ => {
                self.status(&order, "open");
                execution.value = self.take(&mut order, cause);
                if order.lots == 0 {
                    self.status(&order, "filled");
                } else if order.tif == Some(Tif::Ioc) {
                    self.status(&order, "canceled");
                } else {
                    execution.resting = Some(self.rest(order));
                }
            }
        }
        Execution { lots: order.original_lots - order.lots, ..execution }
    }

    /// Trades the order against the book as far as its price allows, and returns the value traded.
    pub fn take(&mut self, taker: &mut Order, cause: Cause) -> i64 {
        let mut value = 0;
        while taker.lots > 0
            && let Some(offer) = self.best_offer(taker.side)
            && taker.reaches(offer.ticks)
        {
            let Offer { handle, maker, ticks, on_twin } = offer;
            let lots = taker.lots.min(self.tradable_lots(&maker));
            if maker.trader == taker.trader {
                self.of(on_twin).cancel(handle, "selfTradeCanceled");
            } else if lots == 0 {
                self.of(on_twin).cancel(handle, "reduceOnlyCanceled");
            } else {
                self.trade(taker, &offer, lots, cause);
                self.of(on_twin).shrink(handle, maker, lots);
                taker.lots -= lots;
                value += self.coin.listing.value(ticks, lots);
            }
        }
        value
    }

    /// The order's size, but no more than the position if it may only reduce that.
    pub fn tradable_lots(&self, order: &Order) -> i64 {
        if order.reduce_only {
            order.lots.min(self.coin.position(order.trader).closable_by(order.side))
        } else {
            order.lots
        }
    }

    fn trade(&mut self, taker: &Order, offer: &Offer, lots: i64, cause: Cause) {
        let hash = if matches!(cause, Cause::TwapSlice { .. }) { Hex::hash(0) } else { transaction_hash(taker.oid) };
        let tid = self.next_tid();
        let trade = Trade { tid, hash, ticks: offer.ticks, lots, taker: taker.trader, taker_oid: taker.oid, cause };
        let mut parties = [(taker, false, offer.ticks), (&offer.maker, offer.on_twin, offer.maker.ticks)];
        // A node writes the buyer's fill first, whichever side took.
        parties.sort_by_key(|(order, ..)| order.side == Side::Ask);
        for (order, on_twin, _) in parties.into_iter().filter(|(order, ..)| order.side == Side::Ask) {
            self.of(on_twin).cover_sale(order.trader, lots);
        }
        for (order, on_twin, ticks) in parties {
            self.of(on_twin).book(order, &Trade { ticks, ..trade });
        }
        self.coin.count_trade(self.block.time_ms, offer.ticks, lots);
        if let Some(twin) = &mut self.twin {
            twin.count_trade(self.block.time_ms, CERTAIN_TICKS - offer.ticks, lots);
        }
    }

    fn shrink(&mut self, handle: Handle, before: Order, lots: i64) {
        let maker = Order { lots: before.lots - lots, ..before };
        self.block.diff(&self.coin.listing, &maker, Diff::Update { lots_before: before.lots });
        self.coin.book.resize(handle, maker.lots);
        if maker.lots > 0 {
            return;
        }
        if self.coin.has_oddities && self.one_in(3) {
            self.status(&maker, "filled");
            self.coin.emptied.push(handle);
        } else {
            self.cancel(handle, "filled");
        }
    }

    /// Reports the late removes of filled orders.
    pub fn remove_emptied(&mut self) {
        for handle in std::mem::take(&mut self.coin.emptied) {
            if let Some(order) = self.coin.book.remove(handle) {
                self.block.diff(&self.coin.listing, &order, Diff::Remove);
            }
        }
    }

    /// Adds an order that does not cross the book. The caller reports its status.
    pub fn rest(&mut self, order: Order) -> Handle {
        // It could cross an order of size zero.
        self.remove_emptied();
        self.of(true).remove_emptied();
        let jumped = if self.one_in(QUEUE_JUMP_ODDS) { self.coin.book.jump_queue(order, self.rng) } else { None };
        self.block.diff(&self.coin.listing, &order, Diff::New { insert_before: jumped.map(|(_, oid)| oid) });
        jumped.map_or_else(|| self.coin.book.push(order), |(handle, _)| handle)
    }

    /// Takes an order off the book, if it is still there.
    pub fn cancel(&mut self, handle: Handle, status: &'static str) {
        if !self.coin.emptied.contains(&handle)
            && let Some(order) = self.coin.book.remove(handle)
        {
            self.report_removal(&order, status);
        }
    }

    pub fn report_removal(&mut self, order: &Order, status: &'static str) {
        self.block.diff(&self.coin.listing, order, Diff::Remove);
        self.status(order, status);
    }
}
