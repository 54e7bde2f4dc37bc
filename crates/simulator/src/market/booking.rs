//! What a fill does to an account.

use super::desk::Desk;
use crate::events::{BUILDER_FEE_RATE, Booking, Cause, Trade};
use crate::json::{Decimal, Hex};
use crate::listing::{TOKEN_DECIMALS, Venue};
use crate::order::{Order, Side};
use crate::trader::Trader;

// In tenths of a basis point.
const TAKER_FEE_RATE: i64 = 45;
const MAKER_FEE_RATE: i64 = 15;
const FEE_RATE_UNIT: i64 = 100_000;

impl Desk<'_> {
    /// Applies one side of a trade to its account, and reports the fill.
    pub fn book(&mut self, order: &Order, trade: &Trade) {
        let (listing, position) = self.coin.position_mut(order.trader);
        let value = listing.value(trade.ticks, trade.lots);
        let builder_rate = if order.has_builder { BUILDER_FEE_RATE } else { 0 };
        let fee_rate = match trade.cause {
            Cause::Backstop { .. } | Cause::Conversion { .. } => 0,
            _ if order.oid == trade.taker_oid => TAKER_FEE_RATE,
            _ => MAKER_FEE_RATE,
        };
        let start_position = position.size(listing);
        let direction = trade.cause.direction().unwrap_or(position.direction(listing, order.side, trade.lots));
        let closed_pnl = position.apply(listing, order.side, trade.ticks, trade.lots);
        let mut proceeds = if listing.is_perp() { closed_pnl } else { -value * order.side.sign() };

        // A spot buyer pays in the token that it gets, and pays no builder.
        let (fee, fee_token, builder_fee) = if listing.venue == Venue::Spot && order.side == Side::Bid {
            let units = trade.lots * listing.token_units_per_lot() * fee_rate / FEE_RATE_UNIT;
            position.pay_in_token(listing, units);
            (Decimal { units, scale: TOKEN_DECIMALS }, Some(listing.base_token()), None)
        } else {
            let builder_fee = value * builder_rate / FEE_RATE_UNIT;
            let fee = value * fee_rate / FEE_RATE_UNIT + builder_fee;
            proceeds -= fee;
            (Decimal::usd(fee), None, order.has_builder.then_some(builder_fee))
        };
        self.wallets.credit(order.trader, listing.venue, proceeds);
        let size = listing.size(trade.lots);
        let booking = Booking { size, start_position, direction, closed_pnl, fee, fee_token, builder_fee };
        self.block.fill(listing, order, trade, &booking);
    }

    /// Like a node's, these have 50 bits and no order. An odd multiplier never repeats one.
    pub fn next_tid(&mut self) -> u64 {
        self.ids.trades += 1;
        self.ids.trades.wrapping_mul(0x9e37_79b9_7f4a_7c15) % (1 << 50)
    }

    /// The order behind a fill that no book saw. It has an oid and no status.
    pub fn unbooked_order(&mut self, trader: Trader, side: Side) -> Order {
        Order { cloid: None, has_builder: false, ..self.new_order(trader, side, self.coin.mark) }
    }

    pub fn random_hash(&mut self) -> Hex {
        Hex::hash(self.rng.u64(1..))
    }
}
