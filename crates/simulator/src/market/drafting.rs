//! Checks an order that comes through the API.

use super::desk::Desk;
use crate::action::{OrderKind, OrderRequest, Tpsl};
use crate::json::unquoted;
use crate::listing::{DOLLAR, Listing, MAX_TICKS, Venue};
use crate::order::{Horizon, Kind, Order, Side};
use crate::position::Position;
use crate::trader::Trader;

const MIN_VALUE: i64 = 10 * DOLLAR;
/// For one coin and side, open orders included. It stands in for margin, and keeps the arithmetic in range.
pub const MAX_EXPOSURE: i64 = 1_000_000 * DOLLAR;
const MAX_MULTIPLE_OF_MARK: i64 = 10;

impl Desk<'_> {
    /// Refuses what is not an order at all. That leaves no status.
    pub fn draft(&mut self, trader: Trader, request: &OrderRequest, is_position_tpsl: bool) -> Result<Order, String> {
        let listing = &self.coin.listing;
        let ticks = self.ticks_of(&request.price)?;
        // A position's TP/SL of size zero closes whatever is held when it triggers.
        let lots = whole_units(&request.size, listing.size_decimals).filter(|&lots| lots > 0 || is_position_tpsl);
        let lots = lots.ok_or("Order has invalid size.")?;
        let (kind, tif, trigger_ticks) = match &request.kind {
            OrderKind::Limit { tif } => (Kind::Limit, Some(*tif), 0),
            OrderKind::Trigger { .. } if listing.venue == Venue::Outcome => {
                return Err("An outcome takes no trigger orders.".into());
            }
            OrderKind::Trigger { is_market, trigger_px, tpsl } => {
                (trigger_kind(*tpsl, *is_market), None, self.ticks_of(trigger_px)?)
            }
        };
        if request.reduce_only && !listing.is_perp() {
            return Err("Reduce only is for perps alone.".into());
        }
        let side = if request.is_buy { Side::Bid } else { Side::Ask };
        Ok(Order {
            ticks,
            lots,
            original_lots: lots,
            trigger_ticks,
            kind,
            tif,
            horizon: Horizon::Placed,
            closes_position: is_position_tpsl,
            reduce_only: request.reduce_only,
            cloid: request.cloid,
            has_builder: false,
            ..self.new_order(trader, side, ticks)
        })
    }

    /// The status and the text that reject the order, if any do.
    pub fn objection(&self, order: &Order) -> Option<(&'static str, &'static str)> {
        let listing = &self.coin.listing;
        if order.reduce_only {
            // A stop may be placed ahead of its position.
            let has_nothing_to_close = !order.is_waiting() && self.tradable_lots(order) == 0;
            return has_nothing_to_close
                .then_some(("reduceOnlyRejected", "Reduce only order would increase position."));
        }
        if order.lots > self.room(order.trader, order.side) {
            return Some(if listing.is_perp() {
                ("perpMarginRejected", "Insufficient margin to place order.")
            } else {
                ("insufficientSpotBalanceRejected", "Insufficient spot balance.")
            });
        }
        let is_too_small = listing.value(order.ticks, order.lots) < MIN_VALUE;
        is_too_small.then_some(("minTradeNtlRejected", "Order must have minimum value of $10."))
    }

    /// The lots that the trader can still offer on that side.
    fn room(&self, trader: Trader, side: Side) -> i64 {
        let listing = &self.coin.listing;
        let open = self.order_log.open(trader).filter(|entry| entry.listing.name == listing.name);
        let open = open.map(|entry| entry.order).filter(|order| order.side == side && !order.reduce_only);
        let exposure = (self.coin.position(trader).lots - Position::initial(listing, trader).lots) * side.sign();
        let can_go_short = listing.venue != Venue::Outcome;
        let limit = if side == Side::Bid || can_go_short { listing.lots_worth(MAX_EXPOSURE) } else { 0 };
        limit - exposure - open.map(|order| order.lots).sum::<i64>()
    }

    fn ticks_of(&self, price: &str) -> Result<i64, String> {
        let listing = &self.coin.listing;
        let highest = if listing.venue == Venue::Outcome { MAX_TICKS } else { MAX_MULTIPLE_OF_MARK * self.coin.mark };
        let ticks = whole_units(price, listing.price_decimals);
        ticks.filter(|&ticks| (1..=highest).contains(&ticks) && has_few_figures(listing, ticks)).ok_or_else(|| {
            let [tick, highest] = [1, highest].map(|ticks| unquoted(&listing.price(ticks)));
            format!("Order has invalid price: it takes steps of {tick} and five significant figures, up to {highest}.")
        })
    }
}

fn trigger_kind(tpsl: Tpsl, is_market: bool) -> Kind {
    match (tpsl, is_market) {
        (Tpsl::Sl, true) => Kind::StopMarket,
        (Tpsl::Sl, false) => Kind::StopLimit,
        (Tpsl::Tp, true) => Kind::TakeProfitMarket,
        (Tpsl::Tp, false) => Kind::TakeProfitLimit,
    }
}

/// A whole price may have any number of figures.
fn has_few_figures(listing: &Listing, ticks: i64) -> bool {
    ticks <= MAX_TICKS || ticks % 10 == 0 || listing.price_decimals == 0
}

/// `text` times ten to the `scale`, if that is a whole number and not negative.
fn whole_units(text: &str, scale: u32) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let (fraction, scale) = (fraction.trim_end_matches('0'), scale as usize);
    let digits = format!("{whole}{fraction:0<scale$}");
    let is_exact = fraction.len() <= scale && digits.bytes().all(|digit| digit.is_ascii_digit());
    digits.parse().ok().filter(|_| is_exact && text.bytes().any(|byte| byte.is_ascii_digit()))
}
