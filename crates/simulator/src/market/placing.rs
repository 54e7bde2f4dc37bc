//! Places, modifies and cancels the orders that come through the API.

use serde_json::{Value, json};

use super::Market;
use super::desk::Desk;
use crate::action::{ActionResult, Modification, OrderId, OrderRequest};
use crate::block::Block;
use crate::events::Cause;
use crate::json::Decimal;
use crate::listing::Venue;
use crate::order::{Order, Tif};
use crate::trader::Trader;

const FIRST_SPOT_ASSET: u64 = 10_000;
const FIRST_DEX_ASSET: u64 = 110_000;
const FIRST_OUTCOME_ASSET: u64 = 100_000_000;
const MAX_OPEN_ORDERS: usize = 200;

impl Market {
    pub(super) fn place(&mut self, trader: Trader, request: &OrderRequest, block: &mut Block) -> ActionResult {
        self.on_asset(request.asset, block, |desk| {
            let order = desk.draft(trader, request, false)?;
            desk.place(order)
        })
    }

    /// Cancels an order and places another, with a new oid. A request that is no order leaves the old one be.
    pub(super) fn modify(&mut self, trader: Trader, change: &Modification, block: &mut Block) -> ActionResult {
        self.on_asset(change.order.asset, block, |desk| {
            let old = desk.coin.open_orders(trader).find(|order| change.oid.names(order)).copied();
            let old = old.ok_or("Cannot modify canceled or filled order.")?;
            let is_position_tpsl = old.closes_position && change.order.is_tpsl();
            let order = Order { parent_oid: old.parent_oid, ..desk.draft(trader, &change.order, is_position_tpsl)? };
            let children = desk.coin.children.remove(&old.oid).filter(|_| order.side == old.side);
            desk.withdraw(trader, OrderId::Oid(old.oid))?;
            desk.place_with_children(order, children.unwrap_or_default())
        })
    }

    pub(super) fn withdraw(&mut self, trader: Trader, asset: u64, id: OrderId, block: &mut Block) -> ActionResult {
        self.on_asset(asset, block, |desk| desk.withdraw(trader, id))
    }

    /// Runs the job at the asset's desk. An error names the asset, as Hyperliquid's do.
    pub(super) fn on_asset<T>(
        &mut self,
        asset: u64,
        block: &mut Block,
        job: impl FnOnce(&mut Desk) -> Result<T, String>,
    ) -> Result<T, String> {
        let coin = self.coin_of_asset(asset)?;
        job(&mut self.desk(coin, block)).map_err(|error| format!("{error} asset={asset}"))
    }

    /// The reverse of [`coin_of_asset`](Self::coin_of_asset).
    pub(super) fn asset_of(&self, name: &str) -> Option<u64> {
        let listing = &self.coin(name)?.listing;
        let on_venue = self.coins.iter().filter(|coin| coin.listing.venue == listing.venue);
        let place = on_venue.take_while(|coin| coin.listing.name != name).count() as u64;
        Some(match listing.venue {
            Venue::Perp => place,
            Venue::Spot => FIRST_SPOT_ASSET + listing.number(),
            Venue::DexPerp => FIRST_DEX_ASSET + place,
            Venue::Outcome => FIRST_OUTCOME_ASSET + listing.number(),
        })
    }

    /// A perp's id counts from the start of its dex's list. A spot pair's and an outcome coin's follow their names.
    pub(super) fn coin_of_asset(&self, asset: u64) -> Result<usize, String> {
        let on = |venue| (0..self.coins.len()).filter(move |&coin| self.coins[coin].listing.venue == venue);
        let nth = |venue, index: u64| on(venue).nth(usize::try_from(index).ok()?);
        let numbered = |venue, number| on(venue).find(|&coin| self.coins[coin].listing.number() == number);
        let coin = match asset {
            0..FIRST_SPOT_ASSET => nth(Venue::Perp, asset),
            FIRST_SPOT_ASSET..FIRST_DEX_ASSET => numbered(Venue::Spot, asset - FIRST_SPOT_ASSET),
            FIRST_DEX_ASSET..FIRST_OUTCOME_ASSET => nth(Venue::DexPerp, asset - FIRST_DEX_ASSET),
            _ => numbered(Venue::Outcome, asset - FIRST_OUTCOME_ASSET),
        };
        coin.ok_or_else(|| format!("Invalid asset. asset={asset}"))
    }
}

impl Desk<'_> {
    pub fn place(&mut self, mut order: Order) -> ActionResult {
        if self.order_log.open(order.trader).count() >= MAX_OPEN_ORDERS {
            return Err(format!("Too many open orders: the simulator keeps {MAX_OPEN_ORDERS} for each account."));
        }
        if let Some((status, error)) = self.objection(&order) {
            self.status(&order, status);
            return Err(error.into());
        }
        if order.is_waiting() {
            self.add_trigger(order);
            return Ok(accepted(&order, "resting", json!({})));
        }
        order.lots = self.tradable_lots(&order);
        order.original_lots = order.lots;
        let execution = self.submit(order, Cause::Order);
        let listing = &self.coin.listing;
        if execution.resting.is_some() {
            Ok(accepted(&order, "resting", json!({})))
        } else if execution.lots > 0 {
            let hundredths = execution.value * 100 / listing.value(1, execution.lots);
            let average = Decimal { units: hundredths, scale: listing.price_decimals + 2 };
            Ok(accepted(&order, "filled", json!({"totalSz": listing.size(execution.lots), "avgPx": average})))
        } else if order.tif == Some(Tif::Alo) {
            Err("Post only order would have immediately matched.".into())
        } else {
            Err("Order could not immediately match against any resting orders.".into())
        }
    }

    /// Cancels one of the trader's orders, on the book or waiting for its trigger.
    fn withdraw(&mut self, trader: Trader, id: OrderId) -> ActionResult {
        let is_wanted = |order: &Order| order.trader == trader && id.names(order);
        if let Some(handle) = self.coin.book.find(|order| is_wanted(order) && order.lots > 0) {
            self.cancel(handle, "canceled");
        } else if let Some(index) = self.coin.untriggered.iter().position(is_wanted) {
            let order = self.coin.untriggered.swap_remove(index);
            self.status(&order, "canceled");
        } else {
            return Err("Order was never placed, already canceled, or filled.".into());
        }
        Ok(json!("success"))
    }
}

fn accepted(order: &Order, state: &str, mut details: Value) -> Value {
    details["oid"] = json!(order.oid);
    if let Some(cloid) = order.cloid {
        details["cloid"] = json!(cloid);
    }
    json!({state: details})
}
