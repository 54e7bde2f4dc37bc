//! Each asset's prices and volumes. The "day" is the time since the simulator started.

use serde_json::{Value, json};

use crate::info::meta::{self, coins_on};
use crate::json::Decimal;
use crate::listing::Venue;
use crate::market::{Coin, Market};
use crate::order::Side;

const TOKEN_SUPPLY: &str = "1000000000.0";

pub fn of(coin: &Coin) -> Value {
    let listing = &coin.listing;
    let mut context = json!({
        "prevDayPx": listing.price(listing.anchor),
        "dayNtlVlm": Decimal::usd(coin.traded_value),
        "dayBaseVlm": listing.size(coin.traded_lots),
        "markPx": listing.price(coin.mark),
        "midPx": mid(coin),
    });
    if !listing.is_perp() {
        context["coin"] = json!(listing.name);
        context["circulatingSupply"] = json!(TOKEN_SUPPLY);
        context["totalSupply"] = json!(TOKEN_SUPPLY);
        return context;
    }
    let long_lots = coin.positions.values().map(|position| position.lots.max(0)).sum();
    let premium = |[bid, ask]: [i64; 2]| Decimal { units: (bid + ask) * 500_000 / coin.mark - 1_000_000, scale: 6 };
    context["funding"] = json!(coin.funding_rates.back().map_or(Decimal::usd(0), |&(_, rate)| rate));
    context["openInterest"] = json!(listing.size(long_lots));
    context["premium"] = json!(touch(coin).map(premium));
    context["oraclePx"] = json!(listing.price(coin.mark));
    context["impactPxs"] = json!(touch(coin).map(|touch| touch.map(|ticks| listing.price(ticks))));
    context
}

pub fn perps(market: &Market, venue: Venue) -> Value {
    coins_on(market, venue).map(of).collect()
}

/// Clients look a pair up by its index, so an index that is not listed gets a context with no prices.
pub fn spot_pairs(market: &Market) -> Value {
    let mut contexts = Vec::new();
    for (_, coin) in meta::spot_pairs(market) {
        contexts.extend((contexts.len() as u64..coin.listing.number()).map(unlisted_pair));
        contexts.push(of(coin));
    }
    contexts.into()
}

fn unlisted_pair(index: u64) -> Value {
    json!({
        "prevDayPx": "0.0",
        "dayNtlVlm": "0.0",
        "dayBaseVlm": "0.0",
        "markPx": "0.0",
        "midPx": null,
        "coin": format!("@{index}"),
        "circulatingSupply": "0.0",
        "totalSupply": "0.0",
    })
}

/// A book with an empty side gives its mark price, so that every coin has a price.
pub fn mids(market: &Market, venue: Venue) -> Value {
    let coins = market.coin_states().iter().filter(|coin| coin.listing.venue.dex() == venue.dex());
    coins.map(|coin| (&coin.listing.name, json!(mid(coin).unwrap_or(coin.listing.price(coin.mark))))).collect()
}

pub fn marks_and_mids(market: &Market) -> Value {
    let prices = |coin: &Coin| json!({"markPx": coin.listing.price(coin.mark), "midPx": mid(coin)});
    market.coin_states().iter().map(|coin| (&coin.listing.name, prices(coin))).collect()
}

fn touch(coin: &Coin) -> Option<[i64; 2]> {
    Some([coin.book.best(Side::Bid)?.1.ticks, coin.book.best(Side::Ask)?.1.ticks])
}

fn mid(coin: &Coin) -> Option<Decimal> {
    touch(coin).map(|[bid, ask]| Decimal { units: (bid + ask) * 5, scale: coin.listing.price_decimals + 1 })
}
