//! What ordinary traders do.

use super::desk::Desk;
use crate::events::Cause;
use crate::listing::Venue;
use crate::order::{Horizon, Order, Side, Tif};
use crate::outcome::CERTAIN_TICKS;
use crate::trader::Trader;

impl Desk<'_> {
    /// Gives a new coin its orders, without events.
    pub fn stock(&mut self) {
        for horizon in [Horizon::Deep, Horizon::Quote] {
            for _ in 0..self.coin.target(horizon) {
                let order = self.maker_order(horizon);
                self.coin.book.push(order);
            }
        }
        for _ in 0..self.coin.target_untriggered() {
            let trader = self.regular();
            let order = self.trigger_order(trader, Horizon::Deep);
            self.coin.untriggered.push(order);
        }
    }

    /// One trader does one thing.
    pub fn act(&mut self) {
        self.drift();
        let trader = self.regular();
        match self.rng.u32(..1_000) {
            0..20 => {
                let side = self.side_for(trader);
                let order = self.aggressive_order(trader, side);
                self.submit(order, Cause::Order);
            }
            20..35 if self.coin.listing.venue != Venue::Outcome => {
                let horizon = if self.one_in(3) { Horizon::Quote } else { Horizon::Deep };
                self.place_trigger(trader, horizon);
            }
            35..40 => self.rest_ioc(trader),
            40..55 if self.coin.listing.venue == Venue::Spot => self.place_system_order(),
            55 if self.one_in(4) => self.liquidate(trader, false),
            56..200 => self.make_market(Horizon::Deep),
            _ => self.make_market(Horizon::Quote),
        }
    }

    /// Reports an order that never reached the book.
    pub fn reject(&mut self, trader: Trader) {
        let side = self.side_for(trader);
        let mut order = self.aggressive_order(trader, side);
        let status = match self.rng.u32(..20) {
            0..10 if self.would_trade(&order) => {
                order.tif = Some(Tif::Alo);
                "badAloPxRejected"
            }
            0..14 => {
                order.ticks = self.coin.mark - side.sign() * self.coin.listing.anchor / 5;
                "iocCancelRejected"
            }
            14 => {
                (order.lots, order.original_lots) = (1, 1);
                "minTradeNtlRejected"
            }
            _ if self.coin.listing.is_perp() => "perpMarginRejected",
            _ => "insufficientSpotBalanceRejected",
        };
        self.status(&order, status);
    }

    /// Closes part of the trader's position on the book, if there is one.
    pub fn liquidate(&mut self, trader: Trader, has_builder: bool) {
        let held = self.coin.position(trader).lots;
        if held == 0 || !self.coin.listing.is_perp() {
            return;
        }
        let order = self.aggressive_order(trader, Side::closing(held));
        let lots = order.lots.min(held.abs());
        let order = Order { lots, original_lots: lots, cloid: None, has_builder, ..order };
        self.submit(order, Cause::Liquidation { mark_ticks: self.coin.mark });
    }

    /// A random walk that is pulled back to within 3% of the anchor, and slow enough for the quotes to follow.
    fn drift(&mut self) {
        if !self.one_in(6 + self.coin.target(Horizon::Quote) as u32 / 8) {
            return;
        }
        let anchor = self.coin.listing.anchor;
        let pull = anchor + self.rng.i64(-anchor / 33..=anchor / 33);
        self.coin.mark += (pull - self.coin.mark).signum();
        if let Some(twin) = &mut self.twin {
            twin.mark = CERTAIN_TICKS - self.coin.mark;
        }
        self.fire_triggers();
    }

    /// Places or cancels, whichever tends to bring the count back to its target.
    fn make_market(&mut self, horizon: Horizon) {
        // A filled order must not be drawn for a cancel.
        self.remove_emptied();
        let target = self.coin.target(horizon);
        let slack = 1 + target.isqrt();
        if self.coin.book.count(horizon) + self.rng.usize(..2 * slack) >= target + slack {
            if let Some(order) = self.coin.book.remove_random(horizon, self.rng) {
                let on_margin = self.coin.listing.is_perp() && self.one_in(200);
                self.report_removal(&order, if on_margin { "marginCanceled" } else { "canceled" });
            }
            return;
        }
        let order = self.maker_order(horizon);
        // An order that the mark price has passed is mostly pulled by its owner before anyone trades with it.
        if let Some((stale, best)) = self.coin.book.best(order.side.opposite())
            && order.reaches(best.ticks)
            && best.horizon != Horizon::Placed
            && !self.one_in(4)
        {
            self.cancel(stale, "canceled");
        }
        self.submit(order, Cause::Order);
    }

    fn maker_order(&mut self, horizon: Horizon) -> Order {
        let trader = self.regular();
        let tif = if horizon == Horizon::Deep || self.one_in(5) { Tif::Gtc } else { Tif::Alo };
        Order { tif: Some(tif), ..self.passive_order(trader, horizon) }
    }

    /// The status says `Ioc` and names another price, yet the order rests, as `Gtc`.
    fn rest_ioc(&mut self, trader: Trader) {
        let order = self.passive_order(trader, Horizon::Quote);
        if !self.would_trade(&order) {
            self.status(&Order { tif: Some(Tif::Ioc), ticks: order.ticks + order.side.sign(), ..order }, "open");
            self.rest(order);
        }
    }

    fn place_system_order(&mut self) {
        let trader = Trader::SYSTEM[usize::from(self.rng.bool())];
        let order = Order { tif: Some(Tif::Alo), ..self.passive_order(trader, Horizon::Quote) };
        self.submit(order, Cause::Order);
    }
}
