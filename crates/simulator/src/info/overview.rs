//! The summaries of a user that Hyperliquid's web app reads. The simulator has no vaults.

use serde_json::{Value, json};

use super::{account, meta, orders};
use crate::address::Address;
use crate::listing::Venue;
use crate::market::Market;

/// As a node gives it: without the assets' contexts.
pub fn web_data2(market: &Market, user: Address) -> Value {
    let twaps = market.trader(user).map(|trader| market.twap_states(trader)).unwrap_or_default();
    let mut data = user_state(market, user);
    data["clearinghouseState"] = account::perp_state(market, user, Venue::Perp);
    data["spotState"] = account::spot_state(market, user);
    data["openOrders"] = orders::frontend_open(market, user, Venue::Perp);
    data["twapStates"] = json!(twaps);
    data["meta"] = meta::perps(market, Venue::Perp);
    data["leadingVaults"] = json!([]);
    data["totalVaultEquity"] = json!("0.0");
    data
}

pub fn web_data3(market: &Market, user: Address) -> Value {
    let dex_state = json!({"totalVaultEquity": "0.0"});
    json!({"userState": user_state(market, user), "perpDexStates": [dex_state, dex_state]})
}

fn user_state(market: &Market, user: Address) -> Value {
    json!({
        "agentAddress": null,
        "agentValidUntil": null,
        "cumLedger": "0.0",
        "serverTime": market.time_ms(),
        "isVault": false,
        "user": user,
    })
}
