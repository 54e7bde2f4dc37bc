//! Answers about one user.

use serde_json::{Value, json};

use super::meta::{coins_on, spot_pairs};
use crate::address::Address;
use crate::json::Decimal;
use crate::listing::{Listing, Venue};
use crate::market::{Coin, Market};
use crate::order::Side;
use crate::position::Position;
use crate::trader::Trader;

/// A perp position at the mark price. Money is in micro-dollars.
#[derive(Clone, Copy)]
struct Holding<'a> {
    listing: &'a Listing,
    position: Position,
    /// Negative when short.
    value: i64,
}

impl<'a> Holding<'a> {
    fn new(coin: &'a Coin, position: Position) -> Self {
        Self { listing: &coin.listing, position, value: coin.listing.value(coin.mark, position.lots) }
    }

    fn unrealized_pnl(&self) -> i64 {
        self.value - self.position.cost * self.position.lots.signum()
    }

    fn margin(&self) -> i64 {
        let position = &self.position;
        if position.is_isolated {
            position.cost / position.leverage + position.added_margin + self.unrealized_pnl()
        } else {
            self.value.abs() / position.leverage
        }
    }

    fn leverage(&self) -> Value {
        if self.position.is_isolated {
            json!({"type": "isolated", "value": self.position.leverage, "rawUsd": Decimal::usd(self.margin() - self.value)})
        } else {
            json!({"type": "cross", "value": self.position.leverage})
        }
    }

    fn to_json(self) -> Value {
        let Self { listing, position, .. } = self;
        let entry_hundredths = position.cost * 100 / listing.value(1, position.lots.abs());
        let return_on_equity =
            i128::from(self.unrealized_pnl() * position.leverage) * 100_000_000 / i128::from(position.cost.max(1));
        let funding = Decimal::usd(position.funding_paid);
        json!({"type": "oneWay", "position": {
            "coin": listing.name,
            "szi": listing.size(position.lots),
            "leverage": self.leverage(),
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
        let holdings = coins_on(market, venue).map(|coin| Holding::new(coin, coin.position(trader)));
        let holdings = holdings.filter(|holding| holding.position.lots != 0);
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

    /// The account without its isolated positions and their margin.
    fn cross_part(&self) -> Self {
        let (isolated, holdings): (Vec<Holding>, _) = self.holdings.iter().partition(|it| it.position.is_isolated);
        let set_aside: i64 = isolated.iter().map(|holding| holding.margin() - holding.unrealized_pnl()).sum();
        Self { cash: self.cash - set_aside, holdings }
    }

    fn summary(&self) -> Value {
        json!({
            "accountValue": Decimal::usd(self.equity()),
            "totalNtlPos": Decimal::usd(self.sum(|holding| holding.value.abs())),
            "totalRawUsd": Decimal::usd(self.equity() - self.sum(|holding| holding.value)),
            "totalMarginUsed": Decimal::usd(self.sum(Holding::margin)),
        })
    }
}

pub fn perp_state(market: &Market, user: Address, venue: Venue) -> Value {
    let account = PerpAccount::of(market, user, venue);
    let cross = account.cross_part();
    let maintenance_margin = cross.sum(|holding| holding.value.abs() / (2 * holding.listing.max_leverage));
    json!({
        "marginSummary": account.summary(),
        "crossMarginSummary": cross.summary(),
        "crossMaintenanceMarginUsed": Decimal::usd(maintenance_margin),
        "withdrawable": Decimal::usd(account.free_margin()),
        "assetPositions": Value::from_iter(account.holdings.iter().map(|holding| holding.to_json())),
        "time": market.time_ms(),
    })
}

pub fn active_asset_data(market: &Market, user: Address, coin: &str) -> Option<Value> {
    let coin = market.coin(coin).filter(|coin| coin.listing.is_perp())?;
    let Coin { listing, mark, .. } = coin;
    let unused = Position { leverage: listing.max_leverage, ..Position::default() };
    let holding = Holding::new(coin, market.trader(user).map_or(unused, |trader| coin.position(trader)));
    let available = PerpAccount::of(market, user, listing.venue).free_margin();
    let max_size = listing.size(available * holding.position.leverage / listing.value(*mark, 1));
    Some(json!({
        "user": user,
        "coin": listing.name,
        "leverage": holding.leverage(),
        "maxTradeSzs": [max_size, max_size],
        "availableToTrade": [Decimal::usd(available), Decimal::usd(available)],
        "markPx": listing.price(*mark),
    }))
}

/// An outcome's coin is listed only while some is held, and has no token index.
pub fn spot_state(market: &Market, user: Address) -> Value {
    let Some(trader) = market.trader(user) else { return json!({"balances": []}) };
    let balance = |coin: &str, token: Option<u64>, total: Decimal, hold: Decimal, cost: i64| {
        let mut entry =
            json!({"coin": coin, "token": token, "total": total, "hold": hold, "entryNtl": Decimal::usd(cost)});
        if let Some(fields) = entry.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        entry
    };
    let tokens = spot_pairs(market).map(|(token, coin)| (Some(token), coin));
    let mut balances = Vec::new();
    let mut cash_on_hold = 0;
    for (token, coin) in tokens.chain(coins_on(market, Venue::Outcome).map(|coin| (None, coin))) {
        let listing = &coin.listing;
        let own = |side| coin.book.orders(side).filter(|order| order.trader == trader);
        cash_on_hold += own(Side::Bid).map(|order| listing.value(order.ticks, order.lots)).sum::<i64>();
        let on_hold = listing.size(own(Side::Ask).map(|order| order.lots).sum());
        let position = coin.position(trader);
        if token.is_some() || position.lots > 0 {
            balances.push(balance(&listing.base_token(), token, position.size(listing), on_hold, position.cost));
        }
    }
    let cash = Decimal::usd(market.cash(trader, Venue::Spot));
    balances.insert(0, balance("USDC", Some(0), cash, Decimal::usd(cash_on_hold), 0));
    json!({"balances": balances})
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
