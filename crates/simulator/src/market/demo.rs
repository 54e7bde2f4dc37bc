//! What the demo user does each second.

use super::Market;
use crate::block::Block;
use crate::events::Cause;
use crate::order::{Horizon, Order};
use crate::trader::Trader;

/// These ranks cover perps, both kinds of spot name, the HIP-3 dex and a small coin.
/// ETH is not among them, so that whoever signs with the demo key has one coin to themselves.
const DEMO_COINS: [usize; 5] = [0, 2, 3, 4, 7];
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
        if desk.coin.has_oddities && desk.coin.listing.is_perp() {
            desk.backstop(Trader::DEMO);
        }
        self.move_money(Trader::DEMO, block);
    }

    /// BTC more often than not.
    pub(super) fn demo_coin(&mut self) -> usize {
        let listed = DEMO_COINS.partition_point(|&rank| rank < self.coins.len());
        if self.rng.bool() { 0 } else { DEMO_COINS[self.rng.usize(..listed)] }
    }
}
