//! The node's `POST /info`.

mod account;
mod meta;

use std::path::PathBuf;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::listing::{DEX_NAME, Venue};
use super::node::SimulatedNode;
use super::snapshot::Format;
use super::trader::Trader;

type Refusal = (StatusCode, String);

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Request {
    FileSnapshot { request: SnapshotRequest, out_path: PathBuf, include_height_in_output: Option<bool> },
    Meta { dex: Option<Dex> },
    AllPerpMetas,
    SpotMeta,
    PerpDexs,
    ExchangeStatus,
    ClearinghouseState { user: User, dex: Option<Dex> },
    SpotClearinghouseState { user: User },
    OpenOrders { user: User, dex: Option<Dex> },
    FrontendOpenOrders { user: User, dex: Option<Dex> },
    ActiveAssetData { user: User, coin: String },
    ExtraAgents { user: User },
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
enum SnapshotRequest {
    L4Snapshots { include_users: Option<bool>, include_trigger_orders: Option<bool> },
}

/// Any well-formed address. One that is no trader's has an empty account.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct User {
    address: String,
    trader: Option<Trader>,
}

impl TryFrom<String> for User {
    type Error = &'static str;

    fn try_from(address: String) -> Result<Self, Self::Error> {
        match address.strip_prefix("0x") {
            Some(digits) if digits.len() == 40 && digits.bytes().all(|digit| digit.is_ascii_hexdigit()) => {
                Ok(Self { trader: Trader::with_address(&address), address: address.to_ascii_lowercase() })
            }
            _ => Err("a user is 0x and 40 hex digits"),
        }
    }
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Dex(Venue);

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

fn venue(dex: Option<Dex>) -> Venue {
    dex.map_or(Venue::Perp, |dex| dex.0)
}

pub fn router(node: SimulatedNode) -> Router {
    Router::new().route("/info", post(handle)).with_state(node)
}

async fn handle(
    State(node): State<SimulatedNode>,
    request: Result<Json<Request>, JsonRejection>,
) -> Result<Json<Value>, Refusal> {
    let Json(request) = request.map_err(|rejection| match rejection {
        // Insisting on the content type also keeps a web page from posting a `fileSnapshot` as a form.
        JsonRejection::MissingJsonContentType(_) => (rejection.status(), rejection.body_text()),
        _ => (StatusCode::UNPROCESSABLE_ENTITY, rejection.body_text()),
    })?;
    // Every answer may wait for the market's lock.
    let answered = tokio::task::spawn_blocking(move || answer(&node, request)).await;
    answered.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?.map(Json)
}

fn answer(node: &SimulatedNode, request: Request) -> Result<Value, Refusal> {
    Ok(match request {
        Request::FileSnapshot { request, out_path, include_height_in_output } => {
            let SnapshotRequest::L4Snapshots { include_users, include_trigger_orders } = request;
            let format = Format {
                height: include_height_in_output.unwrap_or(false),
                users: include_users.unwrap_or(false),
                trigger_orders: include_trigger_orders.unwrap_or(false),
            };
            node.write_snapshot_file(&out_path, format).map_err(|error| {
                (StatusCode::INTERNAL_SERVER_ERROR, format!("cannot write {}: {error}", out_path.display()))
            })?;
            Value::Null
        }
        Request::Meta { dex } => meta::perps(&node.market(), venue(dex)),
        Request::AllPerpMetas => json!([Venue::Perp, Venue::DexPerp].map(|venue| meta::perps(&node.market(), venue))),
        Request::SpotMeta => meta::spot(&node.market()),
        Request::PerpDexs => meta::perp_dexs(),
        Request::ExchangeStatus => json!({"specialStatuses": null, "time": node.market().time_ms()}),
        Request::ClearinghouseState { user, dex } => account::perp_state(&node.market(), &user, venue(dex)),
        Request::SpotClearinghouseState { user } => account::spot_state(&node.market(), &user),
        Request::OpenOrders { user, dex } => account::open_orders(&node.market(), &user, venue(dex)),
        Request::FrontendOpenOrders { user, dex } => account::frontend_open_orders(&node.market(), &user, venue(dex)),
        Request::ActiveAssetData { user, coin } => account::active_asset_data(&node.market(), &user, &coin)
            .ok_or((StatusCode::UNPROCESSABLE_ENTITY, "unknown perp coin".to_owned()))?,
        Request::ExtraAgents { user } => account::extra_agents(&user),
    })
}
