//! An account that buys a spot token, sells it again, and is left with dust.

use super::desk::Desk;
use crate::events::{Booking, Cause, Trade};
use crate::json::{Decimal, Hex};
use crate::order::{Order, Side};
use crate::trader::Trader;

impl Desk<'_> {
    /// Takes the next of the three steps.
    pub fn play_dust_holder(&mut self) {
        let position = self.coin.position(Trader::DUST_HOLDER);
        if position.lots > 0 {
            let order = self.aggressive_order(Trader::DUST_HOLDER, Side::Ask);
            self.submit(Order { lots: position.lots, original_lots: position.lots, ..order }, Cause::Order);
        } else if position.dust > 0 {
            self.convert_dust(Trader::DUST_HOLDER);
        } else {
            let order = self.aggressive_order(Trader::DUST_HOLDER, Side::Bid);
            self.submit(order, Cause::Order);
        }
    }

    /// Turns a balance of less than a lot into USDC.
    fn convert_dust(&mut self, trader: Trader) {
        const DIRECTION: &str = "Spot Dust Conversion";
        let (order, ticks) = (self.unbooked_order(trader, Side::Ask), self.coin.mark);
        let (listing, position) = self.coin.position_mut(trader);
        let size = position.size(listing);
        let proceeds = listing.value(ticks, std::mem::take(&mut position.dust)) / listing.token_units_per_lot();
        self.wallets.credit(trader, listing.venue, proceeds);

        let cause = Cause::Conversion { direction: DIRECTION };
        let trade = Trade { tid: 0, hash: Hex::hash(0), ticks, lots: 0, taker: trader, taker_oid: order.oid, cause };
        let booking = Booking {
            size,
            start_position: size,
            direction: DIRECTION,
            closed_pnl: 0,
            fee: Decimal::usd(0),
            fee_token: None,
            builder_fee: None,
        };
        self.block.fill(listing, &order, &trade, &booking);
    }
}
