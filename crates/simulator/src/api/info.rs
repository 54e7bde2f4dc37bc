//! The API's info requests: a node's, and those that need prices or a past. It keeps no history of accounts.

use serde::Deserialize;
use serde_json::{Value, json};

use super::contexts;
use super::history::{self, CandleRequest, Span};
use crate::action::OrderId;
use crate::address::Address;
use crate::info::query::{self, Dex, venue};
use crate::info::{meta, orders, overview};
use crate::listing::Venue;
use crate::market::Market;
use crate::node::SimulatedNode;
use crate::refusal::{Refusal, unprocessable};

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
enum ApiQuery {
    MetaAndAssetCtxs { dex: Option<Dex> },
    SpotMetaAndAssetCtxs,
    AllMids { dex: Option<Dex> },
    WebData2 { user: Address },
    OrderStatus { user: Address, oid: OrderId },
    CandleSnapshot { req: CandleRequest },
    FundingHistory(Span),
}

pub async fn ask(node: &SimulatedNode, request: Value) -> Result<Value, Refusal> {
    node.with_market(move |market| answer(market, &request)).await?
}

pub fn answer(market: &Market, request: &Value) -> Result<Value, Refusal> {
    let Ok(query) = ApiQuery::deserialize(request) else { return query::answer(market, request) };
    Ok(match query {
        ApiQuery::MetaAndAssetCtxs { dex } => {
            let venue = venue(dex);
            json!([meta::perps(market, venue), contexts::perps(market, venue)])
        }
        ApiQuery::SpotMetaAndAssetCtxs => json!([meta::spot(market), contexts::spot_pairs(market)]),
        ApiQuery::AllMids { dex } => contexts::mids(market, venue(dex)),
        ApiQuery::WebData2 { user } => web_data2(market, user),
        ApiQuery::OrderStatus { user, oid } => orders::status(market, user, oid),
        ApiQuery::CandleSnapshot { req } => {
            history::candles(market, &req).ok_or_else(|| unprocessable("unknown coin or interval"))?
        }
        ApiQuery::FundingHistory(span) => {
            history::funding(market, &span).ok_or_else(|| unprocessable("unknown coin"))?
        }
    })
}

pub fn web_data2(market: &Market, user: Address) -> Value {
    let mut data = overview::web_data2(market, user);
    data["assetCtxs"] = contexts::perps(market, Venue::Perp);
    data["spotAssetCtxs"] = contexts::spot_pairs(market);
    data
}
