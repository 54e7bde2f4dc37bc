//! Answers about one user's orders.

use std::cmp::Reverse;

use serde_json::{Value, json};

use crate::action::OrderId;
use crate::address::Address;
use crate::listing::Venue;
use crate::market::{Coin, Market};
use crate::order::Order;

pub fn open(market: &Market, user: Address, venue: Venue) -> Value {
    Value::from_iter(orders_of(market, user, venue).into_iter().map(|(Coin { listing, .. }, order)| {
        let mut entry = json!({
            "coin": listing.name,
            "side": order.side.letter(),
            "limitPx": listing.price(order.ticks),
            "sz": listing.size(order.lots),
            "oid": order.oid,
            "timestamp": order.timestamp,
            "origSz": listing.size(order.original_lots),
        });
        if let Some(cloid) = order.cloid {
            entry["cloid"] = json!(cloid);
        }
        entry
    }))
}

pub fn frontend_open(market: &Market, user: Address, venue: Venue) -> Value {
    orders_of(market, user, venue).into_iter().map(|(coin, order)| detailed(coin, order)).collect()
}

/// Knows every open order, and the latest finished ones that came through the API.
pub fn status(market: &Market, user: Address, id: OrderId) -> Value {
    let found = |order: Value, status: &str, time_ms: u64| json!({"status": "order", "order": {"order": order, "status": status, "statusTimestamp": time_ms}});
    let mut open = [Venue::Perp, Venue::DexPerp].into_iter().flat_map(|venue| orders_of(market, user, venue));
    if let Some((coin, order)) = open.find(|(_, order)| id.names(order)) {
        return found(detailed(coin, order), "open", order.timestamp);
    }
    let finished = |trader| market.order_log().finished(trader).find(|entry| id.names(&entry.order));
    match market.trader(user).and_then(finished) {
        Some(entry) => found(entry.order.to_json(&entry.listing, &[]), entry.status, entry.time_ms),
        None => json!({"status": "unknownOid"}),
    }
}

fn detailed(coin: &Coin, order: &Order) -> Value {
    order.to_json(&coin.listing, coin.children_of(order))
}

/// Resting and untriggered orders on the venue's dex, newest first.
fn orders_of(market: &Market, user: Address, venue: Venue) -> Vec<(&Coin, &Order)> {
    let Some(trader) = market.trader(user) else { return Vec::new() };
    let coins = market.coin_states().iter().filter(|coin| coin.listing.venue.dex() == venue.dex());
    let mut orders: Vec<_> = coins.flat_map(|coin| coin.open_orders(trader).map(move |order| (coin, order))).collect();
    orders.sort_unstable_by_key(|(_, order)| Reverse(order.oid));
    orders
}
