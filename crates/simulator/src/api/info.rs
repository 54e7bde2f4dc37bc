//! The API's info requests: a node's, and those that need prices. It keeps no history.

use serde::Deserialize;
use serde_json::{Value, json};

use super::contexts;
use crate::address::Address;
use crate::info::query::{self, Dex, venue};
use crate::info::{meta, overview};
use crate::listing::Venue;
use crate::market::Market;
use crate::node::SimulatedNode;
use crate::refusal::Refusal;

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
enum PriceQuery {
    MetaAndAssetCtxs { dex: Option<Dex> },
    SpotMetaAndAssetCtxs,
    AllMids { dex: Option<Dex> },
    WebData2 { user: Address },
}

pub async fn ask(node: &SimulatedNode, request: Value) -> Result<Value, Refusal> {
    node.with_market(move |market| answer(market, &request)).await?
}

fn answer(market: &Market, request: &Value) -> Result<Value, Refusal> {
    let Ok(query) = PriceQuery::deserialize(request) else { return query::answer(market, request) };
    Ok(match query {
        PriceQuery::MetaAndAssetCtxs { dex } => {
            let venue = venue(dex);
            json!([meta::perps(market, venue), contexts::perps(market, venue)])
        }
        PriceQuery::SpotMetaAndAssetCtxs => json!([meta::spot(market), contexts::spot_pairs(market)]),
        PriceQuery::AllMids { dex } => contexts::mids(market, venue(dex)),
        PriceQuery::WebData2 { user } => web_data2(market, user),
    })
}

pub fn web_data2(market: &Market, user: Address) -> Value {
    let mut data = overview::web_data2(market, user);
    data["assetCtxs"] = contexts::perps(market, Venue::Perp);
    data["spotAssetCtxs"] = contexts::spot_pairs(market);
    data
}
