//! Stop and take-profit orders, which wait off the book and so have no diffs until they trigger.

use super::desk::Desk;
use crate::events::Cause;
use crate::listing::MAX_TICKS;
use crate::order::{Horizon, Kind, Order, Tif};
use crate::trader::Trader;

const KINDS: [Kind; 4] = [Kind::StopMarket, Kind::StopLimit, Kind::TakeProfitMarket, Kind::TakeProfitLimit];

impl Desk<'_> {
    /// An order whose trigger lies on the side of the mark price where it has yet to fire.
    pub fn trigger_order(&mut self, trader: Trader, horizon: Horizon) -> Order {
        let side = self.side_for(trader);
        let kind = KINDS[self.rng.usize(..KINDS.len())];
        let mut order = Order { kind, tif: None, ..self.new_order(trader, side, self.coin.mark) };
        let distance = match horizon {
            Horizon::Quote => self.rng.i64(1..=3),
            Horizon::Deep | Horizon::Placed => self.random_distance(horizon),
        };
        order.trigger_ticks = self.coin.mark + if order.triggers_above() { distance } else { -distance };
        let slippage = if kind.is_market() { order.trigger_ticks / 100 } else { self.rng.i64(-4..=2) };
        order.ticks = order.trigger_ticks + side.sign() * slippage;
        if kind.is_market() && self.coin.listing.is_perp() && self.one_in(4) {
            (order.closes_position, order.reduce_only, order.lots, order.original_lots) = (true, true, 0, 0);
            order.ticks = order.trigger_ticks;
        }
        order
    }

    /// Adds a waiting order, and cancels another of the simulator's own if the coin has too many.
    pub fn place_trigger(&mut self, trader: Trader, horizon: Horizon) {
        let own =
            (0..self.coin.untriggered.len()).filter(|&index| self.coin.untriggered[index].horizon != Horizon::Placed);
        let waiting = own.clone().count();
        if waiting > self.coin.target_untriggered()
            && let Some(index) = own.clone().nth(self.rng.usize(..waiting))
        {
            let order = self.coin.untriggered.swap_remove(index);
            let status = match self.rng.u32(..8) {
                0 => "scheduledCancel",
                1 => "siblingFilledCanceled",
                _ => "canceled",
            };
            self.status(&order, status);
        }
        let order = self.trigger_order(trader, horizon);
        self.add_trigger(order);
    }

    pub fn add_trigger(&mut self, order: Order) {
        self.status(&order, "open");
        self.coin.untriggered.push(order);
    }

    pub fn fire_triggers(&mut self) {
        let mark = self.coin.mark;
        let is_due = |order: &Order| {
            if order.triggers_above() { mark >= order.trigger_ticks } else { mark <= order.trigger_ticks }
        };
        // One at a time, since an order that fills can cancel its sibling.
        while let Some(index) = self.coin.untriggered.iter().position(is_due) {
            let order = self.coin.untriggered.swap_remove(index);
            self.fire(order);
        }
    }

    fn fire(&mut self, waiting: Order) {
        let mut order = Order { trigger_ticks: 0, tif: Some(Tif::Gtc), timestamp: self.block.time_ms, ..waiting };
        if order.lots == 0 {
            order.lots = self.coin.position(order.trader).closable_by(order.side);
        }
        order.lots = self.tradable_lots(&order);
        if order.lots == 0 {
            return self.status(&waiting, "reduceOnlyCanceled");
        }
        // A market order that names no worse price than its trigger gets 10% of room.
        if order.kind.is_market() && order.ticks == waiting.trigger_ticks {
            order.ticks = (order.ticks + order.side.sign() * order.ticks / 10).min(MAX_TICKS);
        }
        // The status shows the order as it waited. No `open` follows if it rests.
        self.status(&waiting, "triggered");
        self.take(&mut order, Cause::Order);
        if order.lots == 0 {
            self.status(&order, "filled");
        } else {
            self.rest(order);
        }
    }
}
