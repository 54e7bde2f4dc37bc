//! Checks, places and cancels the orders that come through the API.

use serde_json::json;

use super::Market;
use super::desk::Desk;
use crate::action::{OrderKind, OrderRequest, Outcome};
use crate::block::Block;
use crate::events::Cause;
use crate::json::{Decimal, unquoted};
use crate::listing::{DOLLAR, Listing, MAX_TICKS, Venue};
use crate::order::{Horizon, Order, Side, Tif};
use crate::position::Position;
use crate::trader::Trader;

const FIRST_SPOT_ASSET: u64 = 10_000;
const FIRST_DEX_ASSET: u64 = 110_000;
const MAX_OPEN_ORDERS: usize = 200;
const MIN_VALUE: i64 = 10 * DOLLAR;
/// For one coin and side, open orders included. It stands in for margin, and keeps the arithmetic in range.
const MAX_EXPOSURE: i64 = 1_000_000 * DOLLAR;
const MAX_MULTIPLE_OF_MARK: i64 = 10;

impl Market {
    pub(super) fn place(&mut self, trader: Trader, request: &OrderRequest, block: &mut Block) -> Outcome {
        let coin = self.coin_of_asset(request.asset)?;
        let side = if request.is_buy { Side::Bid } else { Side::Ask };
        let placed = self.inbox.placed.entry(trader).or_default();
        placed.retain(|&(coin, handle)| self.coins[coin].book.get(handle).is_some());
        if placed.len() >= MAX_OPEN_ORDERS {
            return Err(format!("Too many open orders: the simulator keeps {MAX_OPEN_ORDERS} for each account."));
        }
        let open = placed.iter().filter(|entry| entry.0 == coin).filter_map(|entry| self.coins[coin].book.get(entry.1));
        let open_lots = open.filter(|order| order.side == side).map(|order| order.lots).sum();

        let mut desk = self.desk(coin, block);
        let with_asset = |error: String| format!("{error} asset={}", request.asset);
        let order = desk.draft(trader, side, request).map_err(with_asset)?;
        if let Some((status, error)) = desk.objection(&order, open_lots) {
            desk.status(&order, status);
            return Err(with_asset(error.into()));
        }
        let execution = desk.submit(order, Cause::Order);
        let listing = &self.coins[coin].listing;
        let (state, mut details) = if let Some(handle) = execution.resting {
            self.inbox.placed.entry(trader).or_default().push((coin, handle));
            ("resting", json!({"oid": order.oid}))
        } else if execution.lots > 0 {
            let hundredths = execution.value * 100 / listing.value(1, execution.lots);
            let average = Decimal { units: hundredths, scale: listing.price_decimals + 2 };
            ("filled", json!({"totalSz": listing.size(execution.lots), "avgPx": average, "oid": order.oid}))
        } else if order.tif == Some(Tif::Alo) {
            return Err(with_asset("Post only order would have immediately matched.".into()));
        } else {
            return Err(with_asset("Order could not immediately match against any resting orders.".into()));
        };
        if let Some(cloid) = order.cloid {
            details["cloid"] = json!(cloid);
        }
        Ok(json!({state: details}))
    }

    /// Cancels one of the trader's orders, on the book or waiting for its trigger.
    pub(super) fn withdraw(
        &mut self,
        trader: Trader,
        asset: u64,
        is_named: impl Fn(&Order) -> bool,
        block: &mut Block,
    ) -> Outcome {
        let coin = self.coin_of_asset(asset)?;
        let mut desk = self.desk(coin, block);
        let is_wanted = |order: &Order| order.trader == trader && is_named(order);
        if let Some(handle) = desk.coin.book.find(is_wanted) {
            desk.cancel(handle, "canceled");
        } else if let Some(index) = desk.coin.untriggered.iter().position(is_wanted) {
            let order = desk.coin.untriggered.swap_remove(index);
            desk.status(&order, "canceled");
        } else {
            return Err(format!("Order was never placed, already canceled, or filled. asset={asset}"));
        }
        Ok(json!("success"))
    }

    /// A perp's id counts from the start of its dex's list, and a spot pair's follows its index.
    fn coin_of_asset(&self, asset: u64) -> Result<usize, String> {
        let on = |venue| (0..self.coins.len()).filter(move |&coin| self.coins[coin].listing.venue == venue);
        let nth = |venue, index: u64| on(venue).nth(usize::try_from(index).ok()?);
        let coin = match asset {
            0..FIRST_SPOT_ASSET => nth(Venue::Perp, asset),
            FIRST_SPOT_ASSET..FIRST_DEX_ASSET => {
                on(Venue::Spot).find(|&coin| self.coins[coin].listing.pair_index() == asset - FIRST_SPOT_ASSET)
            }
            _ => nth(Venue::DexPerp, asset - FIRST_DEX_ASSET),
        };
        coin.ok_or_else(|| format!("Invalid asset. asset={asset}"))
    }
}

impl Desk<'_> {
    /// Refuses what is not an order at all. That leaves no status.
    fn draft(&mut self, trader: Trader, side: Side, request: &OrderRequest) -> Result<Order, String> {
        let listing = &self.coin.listing;
        let ticks = whole_units(&request.price, listing.price_decimals)
            .filter(|&ticks| ticks <= MAX_MULTIPLE_OF_MARK * self.coin.mark && has_few_figures(listing, ticks))
            .ok_or_else(|| {
                let tick = unquoted(&listing.price(1));
                format!(
                    "Order has invalid price: it takes steps of {tick} and five significant figures, \
                     up to {MAX_MULTIPLE_OF_MARK} times the mark price."
                )
            })?;
        let mut lots = whole_units(&request.size, listing.size_decimals).ok_or("Order has invalid size.")?;
        let OrderKind::Limit { tif } = request.kind;
        if request.reduce_only {
            if tif != Tif::Ioc || listing.is_spot() {
                return Err("The simulator takes reduce-only orders just as Ioc on perps.".into());
            }
            let closable = self.coin.position(trader).closable_by(side);
            lots = if closable > 0 { lots.min(closable) } else { lots };
        }
        Ok(Order {
            ticks,
            lots,
            original_lots: lots,
            tif: Some(tif),
            horizon: Horizon::Placed,
            reduce_only: request.reduce_only,
            cloid: request.cloid,
            has_builder: false,
            ..self.new_order(trader, side, ticks)
        })
    }

    /// The status and the text that reject the order, if any do.
    fn objection(&self, order: &Order, open_lots: i64) -> Option<(&'static str, &'static str)> {
        let listing = &self.coin.listing;
        let position = self.coin.position(order.trader);
        if order.reduce_only {
            let has_nothing_to_close = position.closable_by(order.side) == 0;
            return has_nothing_to_close
                .then_some(("reduceOnlyRejected", "Reduce only order would increase position."));
        }
        let exposure = (position.lots - Position::initial(listing).lots) * order.side.sign() + open_lots;
        if order.lots > listing.lots_worth(MAX_EXPOSURE) - exposure {
            return Some(if listing.is_spot() {
                ("insufficientSpotBalanceRejected", "Insufficient spot balance.")
            } else {
                ("perpMarginRejected", "Insufficient margin to place order.")
            });
        }
        let is_too_small = listing.value(order.ticks, order.lots) < MIN_VALUE;
        is_too_small.then_some(("minTradeNtlRejected", "Order must have minimum value of $10."))
    }
}

/// A whole price may have any number of figures.
fn has_few_figures(listing: &Listing, ticks: i64) -> bool {
    ticks <= MAX_TICKS || ticks % 10 == 0 || listing.price_decimals == 0
}

/// `text` times ten to the `scale`, if that is a positive whole number.
fn whole_units(text: &str, scale: u32) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let (fraction, scale) = (fraction.trim_end_matches('0'), scale as usize);
    let digits = format!("{whole}{fraction:0<scale$}");
    let is_exact = fraction.len() <= scale && digits.bytes().all(|digit| digit.is_ascii_digit());
    digits.parse().ok().filter(|&units| is_exact && units > 0)
}
