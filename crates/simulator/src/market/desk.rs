//! One coin during one block, and the random draws that make its orders.

use fastrand::Rng;

use super::coin::Coin;
use super::order_log::{LoggedOrder, OrderLog};
use super::wallets::Wallets;
use crate::address::Cloid;
use crate::block::Block;
use crate::listing::{DOLLAR, MAX_TICKS};
use crate::order::{Horizon, Kind, Order, Side, Tif};
use crate::position::Position;
use crate::trader::Trader;

const FIRST_OID: u64 = 400_000_000_000;
/// Past this exposure a trader only sends orders that reduce it, so positions stay bounded.
const EXPOSURE_LIMIT: i64 = 100_000 * DOLLAR;

/// How many of each kind of identifier have been given out.
#[derive(Default)]
pub struct Ids {
    pub orders: u64,
    pub trades: u64,
    pub twaps: u64,
}

pub struct Desk<'a> {
    pub coin: &'a mut Coin,
    /// An outcome's other coin. The two books are one market.
    pub twin: Option<&'a mut Coin>,
    pub block: &'a mut Block,
    pub rng: &'a mut Rng,
    pub ids: &'a mut Ids,
    pub wallets: &'a mut Wallets,
    pub order_log: &'a mut OrderLog,
}

impl Desk<'_> {
    pub fn one_in(&mut self, odds: u32) -> bool {
        self.rng.u32(..odds) == 0
    }

    /// The twin's desk if that is asked for and there is one, else this one.
    pub fn of(&mut self, twin: bool) -> Desk<'_> {
        let (coin, twin) = match self.twin.as_deref_mut() {
            Some(other) if twin => (other, Some(&mut *self.coin)),
            other => (&mut *self.coin, other),
        };
        Desk {
            coin,
            twin,
            block: self.block,
            rng: self.rng,
            ids: self.ids,
            wallets: self.wallets,
            order_log: self.order_log,
        }
    }

    pub fn status(&mut self, order: &Order, status: &'static str) {
        self.block.status(&self.coin.listing, order, self.coin.children_of(order), status);
        if order.horizon == Horizon::Placed {
            let (listing, time_ms) = (self.coin.listing.clone(), self.block.time_ms);
            self.order_log.record(LoggedOrder { listing, order: *order, status, time_ms });
            self.update_family(order, status);
        }
    }

    pub fn regular(&mut self) -> Trader {
        Trader::ordinary(self.rng.usize(self.coin.regulars.clone()))
    }

    pub fn side_for(&mut self, trader: Trader) -> Side {
        let listing = &self.coin.listing;
        let exposure = self.coin.position(trader).lots - Position::initial(listing, trader).lots;
        if listing.value(self.coin.mark, exposure.abs()) > EXPOSURE_LIMIT {
            Side::closing(exposure)
        } else if self.rng.bool() {
            Side::Bid
        } else {
            Side::Ask
        }
    }

    /// From $12 to $12,000, with as many small orders as large ones on a log scale.
    pub fn random_lots(&mut self) -> i64 {
        let least = (12 * DOLLAR) << self.rng.u32(..10);
        self.coin.listing.lots_worth(self.rng.i64(least..2 * least))
    }

    /// Ticks from the mark price, thinning out with distance.
    pub fn random_distance(&mut self, horizon: Horizon) -> i64 {
        let (nearest, spread) = match horizon {
            Horizon::Quote => (1, 4 + self.coin.target(horizon) as i64 / 6),
            Horizon::Deep | Horizon::Placed => (5, self.coin.listing.anchor / 7),
        };
        let reach = self.rng.i64(0..=spread);
        nearest + self.rng.i64(0..=reach)
    }

    /// A plain `Gtc` limit order of a random size.
    pub fn new_order(&mut self, trader: Trader, side: Side, ticks: i64) -> Order {
        self.ids.orders += 1;
        let oid = FIRST_OID + self.ids.orders;
        let lots = self.random_lots();
        let is_person = !trader.is_system();
        Order {
            oid,
            timestamp: self.block.time_ms,
            ticks: ticks.clamp(1, MAX_TICKS),
            lots,
            original_lots: lots,
            trigger_ticks: 0,
            trader,
            side,
            kind: Kind::Limit,
            tif: Some(Tif::Gtc),
            horizon: Horizon::Quote,
            closes_position: false,
            reduce_only: false,
            cloid: (is_person && !self.one_in(3)).then(|| Cloid::made_up(oid)),
            has_builder: is_person && self.one_in(25),
            parent_oid: None,
        }
    }

    /// An order on its own side of the mark price. It can still cross orders that the mark has left behind.
    pub fn passive_order(&mut self, trader: Trader, horizon: Horizon) -> Order {
        let side = self.side_for(trader);
        let ticks = self.coin.mark - side.sign() * self.random_distance(horizon);
        Order { horizon, ..self.new_order(trader, side, ticks) }
    }

    /// An `Ioc` order that reaches a few ticks past the best price.
    pub fn aggressive_order(&mut self, trader: Trader, side: Side) -> Order {
        let best = self.best_offer(side).map_or(self.coin.mark, |offer| offer.ticks);
        // In a thin book the best price can be one that nobody would take.
        let best = best.clamp(self.coin.mark * 9 / 10, self.coin.mark * 11 / 10);
        let ticks = best + side.sign() * self.rng.i64(0..=3);
        Order { tif: Some(Tif::Ioc), ..self.new_order(trader, side, ticks) }
    }
}
