//! Answers about one user. Every position is cross-margined at its coin's highest leverage.

use std::cmp::Reverse;

use serde_json::{Value, json};

use super::meta::{base_token_name, coins_on, spot_pairs};
use crate::address::Address;
use crate::json::Decimal;
use crate::listing::{Listing, Venue};
use crate::market::{Coin, Market};
use crate::order::{Order, Side};
use crate::position::Position;
use crate::trader::Trader;

/// An open perp position at the mark price. Money is in micro-dollars.
struct Holding<'a> {
    listing: &'a Listing,
    position: Position,
    /// Negative when short.
    value: i64,
}

impl Holding<'_> {
    fn unrealized_pnl(&self) -> i64 {
        self.value - self.position.cost * self.position.lots.signum()
    }

    fn margin(&self) -> i64 {
        self.value.abs() / self.listing.max_leverage
    }

    fn to_json(&self) -> Value {
        let Self { listing, position, .. } = self;
        let entry_hundredths = position.cost * 100 / listing.value(1, position.lots.abs());
        let return_on_equity =
            i128::from(self.unrealized_pnl() * listing.max_leverage) * 100_000_000 / i128::from(position.cost.max(1));
        let funding = Decimal::usd(position.funding_paid);
        json!({"type": "oneWay", "position": {
            "coin": listing.name,
            "szi": listing.size(position.lots),
            "leverage": leverage(listing),
            "entryPx": Decimal { units: entry_hundredths, scale: listing.price_decimals + 2 },
            "positionValue": Decimal::usd(self.value.abs()),
            "unrealizedPnl": Decimal::usd(self.unrealized_pnl()),
            "returnOnEquity": Decimal { units: return_on_equity as i64, scale: 8 },
            "liquidationPx": null,
            "marginUsed": Decimal::usd(self.margin()),
            "maxLeverage": listing.max_leverage,
            "cumFunding": {"allTime": funding, "sinceOpen": funding, "sinceChange": "0.0"},
        }})
    }
}

#[derive(Default)]
struct PerpAccount<'a> {
    cash: i64,
    holdings: Vec<Holding<'a>>,
}

impl<'a> PerpAccount<'a> {
    fn of(market: &'a Market, user: Address, venue: Venue) -> Self {
        let Some(trader) = market.trader(user) else { return Self::default() };
        let holdings = coins_on(market, venue).filter_map(|coin| {
            let position = coin.position(trader);
            let value = coin.listing.value(coin.mark, position.lots);
            (position.lots != 0).then_some(Holding { listing: &coin.listing, position, value })
        });
        Self { cash: market.cash(trader, venue), holdings: holdings.collect() }
    }

    fn sum(&self, amount: impl Fn(&Holding<'a>) -> i64) -> i64 {
        self.holdings.iter().map(amount).sum()
    }

    fn equity(&self) -> i64 {
        self.cash + self.sum(Holding::unrealized_pnl)
    }

    fn free_margin(&self) -> i64 {
        (self.equity() - self.sum(Holding::margin)).max(0)
    }
}

fn leverage(listing: &Listing) -> Value {
    json!({"type": "cross", "value": listing.max_leverage})
}

pub fn perp_state(market: &Market, user: Address, venue: Venue) -> Value {
    let account = PerpAccount::of(market, user, venue);
    let margin = account.sum(Holding::margin);
    let summary = json!({
        "accountValue": Decimal::usd(account.equity()),
        "totalNtlPos": Decimal::usd(account.sum(|holding| holding.value.abs())),
        "totalRawUsd": Decimal::usd(account.equity() - account.sum(|holding| holding.value)),
        "totalMarginUsed": Decimal::usd(margin),
    });
    json!({
        "marginSummary": summary,
        "crossMarginSummary": summary,
        "crossMaintenanceMarginUsed": Decimal::usd(margin / 2),
        "withdrawable": Decimal::usd(account.free_margin()),
        "assetPositions": Value::from_iter(account.holdings.iter().map(Holding::to_json)),
        "time": market.time_ms(),
    })
}

pub fn active_asset_data(market: &Market, user: Address, coin: &str) -> Option<Value> {
    let Coin { listing, mark, .. } = market.coin(coin).filter(|coin| !coin.listing.is_spot())?;
    let available = PerpAccount::of(market, user, listing.venue).free_margin();
    let max_size = listing.size(available * listing.max_leverage / listing.value(*mark, 1));
    Some(json!({
        "user": user,
        "coin": listing.name,
        "leverage": leverage(listing),
        "maxTradeSzs": [max_size, max_size],
        "availableToTrade": [Decimal::usd(available), Decimal::usd(available)],
        "markPx": listing.price(*mark),
    }))
}

pub fn spot_state(market: &Market, user: Address) -> Value {
    let Some(trader) = market.trader(user) else { return json!({"balances": []}) };
    let balance = |coin: &str, token: u64, total: Decimal, hold: Decimal, cost: i64| json!({"coin": coin, "token": token, "total": total, "hold": hold, "entryNtl": Decimal::usd(cost)});
    let mut balances = Vec::new();
    let mut cash_on_hold = 0;
    for (token, coin) in spot_pairs(market) {
        let listing = &coin.listing;
        let own = |side| coin.book.orders(side).filter(|order| order.trader == trader);
        cash_on_hold += own(Side::Bid).map(|order| listing.value(order.ticks, order.lots)).sum::<i64>();
        let on_hold = listing.size(own(Side::Ask).map(|order| order.lots).sum());
        let position = coin.position(trader);
        balances.push(balance(&base_token_name(listing), token, listing.size(position.lots), on_hold, position.cost));
    }
    let cash = Decimal::usd(market.cash(trader, Venue::Spot));
    balances.insert(0, balance("USDC", 0, cash, Decimal::usd(cash_on_hold), 0));
    json!({"balances": balances})
}

pub fn open_orders(market: &Market, user: Address, venue: Venue) -> Value {
    Value::from_iter(orders_of(market, user, venue).into_iter().map(|(listing, order)| {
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

pub fn frontend_open_orders(market: &Market, user: Address, venue: Venue) -> Value {
    Value::from_iter(orders_of(market, user, venue).into_iter().map(|(listing, order)| {
        let mut json = Vec::new();
        order.put(listing, &mut json);
        serde_json::from_slice::<Value>(&json).unwrap_or_default()
    }))
}

/// Resting and untriggered orders, newest first. Spot orders count as the first dex's.
fn orders_of(market: &Market, user: Address, venue: Venue) -> Vec<(&Listing, &Order)> {
    let Some(trader) = market.trader(user) else { return Vec::new() };
    let is_on_dex = |coin: &&Coin| (coin.listing.venue == Venue::DexPerp) == (venue == Venue::DexPerp);
    let mut orders = Vec::new();
    for coin in market.coin_states().iter().filter(is_on_dex) {
        let all = coin.book.orders(Side::Bid).chain(coin.book.orders(Side::Ask)).chain(&coin.untriggered);
        orders.extend(all.filter(|order| order.trader == trader).map(|order| (&coin.listing, order)));
    }
    orders.sort_unstable_by_key(|(_, order)| Reverse(order.oid));
    orders
}

/// The keys of the demo user's agents are thirty-two bytes of `0x44`, and of `0x55`.
pub fn extra_agents(market: &Market, user: Address) -> Value {
    const YEAR_2100_MS: u64 = 4_102_444_800_000;
    const YEAR_2020_MS: u64 = 1_577_836_800_000;
    if market.trader(user) != Some(Trader::DEMO) {
        return json!([]);
    }
    json!([
        {"name": "demo", "address": "0x7564105e977516c53be337314c7e53838967bdac", "validUntil": YEAR_2100_MS},
        {"name": "expired", "address": "0xe1fae9b4fab2f5726677ecfa912d96b0b683e6a9", "validUntil": YEAR_2020_MS},
    ])
}
