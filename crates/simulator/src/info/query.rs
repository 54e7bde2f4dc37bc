//! The questions that both a node and the public API answer.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{account, meta, orders, overview};
use crate::address::Address;
use crate::listing::{DEX_NAME, Venue};
use crate::market::Market;
use crate::refusal::{Refusal, unprocessable};

/// A `user` who has never traded has an empty account.
#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
enum Query {
    Meta { dex: Option<Dex> },
    AllPerpMetas,
    SpotMeta,
    OutcomeMeta,
    PerpDexs,
    ExchangeStatus,
    ClearinghouseState { user: Address, dex: Option<Dex> },
    SpotClearinghouseState { user: Address },
    OpenOrders { user: Address, dex: Option<Dex> },
    FrontendOpenOrders { user: Address, dex: Option<Dex> },
    ActiveAssetData { user: Address, coin: String },
    ExtraAgents { user: Address },
    UserAbstraction,
    UserRole { user: Address },
    WebData2 { user: Address },
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Dex(Venue);

impl TryFrom<String> for Dex {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        match name.as_str() {
            "" => Ok(Self(Venue::Perp)),
            DEX_NAME => Ok(Self(Venue::DexPerp)),
            _ => Err("unknown dex"),
        }
    }
}

pub fn venue(dex: Option<Dex>) -> Venue {
    dex.map_or(Venue::Perp, |dex| dex.0)
}

pub fn answer(market: &Market, request: &Value) -> Result<Value, Refusal> {
    Ok(match Query::deserialize(request).map_err(unprocessable)? {
        Query::Meta { dex } => meta::perps(market, venue(dex)),
        Query::AllPerpMetas => json!([Venue::Perp, Venue::DexPerp].map(|venue| meta::perps(market, venue))),
        Query::SpotMeta => meta::spot(market),
        Query::OutcomeMeta => meta::outcomes(market),
        Query::PerpDexs => meta::perp_dexs(),
        Query::ExchangeStatus => json!({"specialStatuses": null, "time": market.time_ms()}),
        Query::ClearinghouseState { user, dex } => account::perp_state(market, user, venue(dex)),
        Query::SpotClearinghouseState { user } => account::spot_state(market, user),
        Query::OpenOrders { user, dex } => orders::open(market, user, venue(dex)),
        Query::FrontendOpenOrders { user, dex } => orders::frontend_open(market, user, venue(dex)),
        Query::ActiveAssetData { user, coin } => {
            account::active_asset_data(market, user, &coin).ok_or_else(|| unprocessable("unknown perp coin"))?
        }
        Query::ExtraAgents { user } => account::extra_agents(market, user),
        Query::UserAbstraction => json!("disabled"),
        Query::UserRole { user } => json!({"role": if market.trader(user).is_some() { "user" } else { "missing" }}),
        Query::WebData2 { user } => overview::web_data2(market, user),
    })
}
