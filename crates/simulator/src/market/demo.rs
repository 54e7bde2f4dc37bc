//! What the demo user does each second.

use super::Market;
use crate::block::Block;
use crate::events::Cause;
use crate::order::{Horizon, Order};
use crate::trader::Trader;

/// The first five coins cover perps, both kinds of spot name, and the HIP-3 dex.
const DEMO_COINS: usize = 5;
const MAX_OPEN_ORDERS: usize = 8;

impl Market {
    pub(super) fn play_demo_user(&mut self, block: &mut Block) {
        let coin = self.demo_coin();
        for horizon in [Horizon::Quote, Horizon::Deep] {
            let mut desk = self.desk(coin, block);
            let order = desk.passive_order(Trader::DEMO, horizon);
            let handle = desk.submit(order, Cause::Order).resting;
            self.demo_orders.extend(handle.map(|handle| (coin, handle)));
        }
        while self.demo_orders.len() > MAX_OPEN_ORDERS
            && let Some((coin, handle)) = self.demo_orders.pop_front()
        {
            self.desk(coin, block).cancel(handle, "canceled");
        }

        let mut desk = self.desk(coin, block);
        let side = desk.side_for(Trader::DEMO);
        let order = Order { has_builder: true, ..desk.aggressive_order(Trader::DEMO, side) };
        desk.submit(order, Cause::Order);
        desk.place_trigger(Trader::DEMO, Horizon::Quote);
        desk.reject(Trader::DEMO);
        if desk.one_in(3) {
            desk.liquidate(Trader::DEMO, true);
        }
        self.move_money(Trader::DEMO, block);
    }

    /// BTC more often than not.
    pub(super) fn demo_coin(&mut self) -> usize {
        if self.rng.bool() { 0 } else { self.rng.usize(..self.coins.len().min(DEMO_COINS)) }
    }
}
