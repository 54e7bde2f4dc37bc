//! The node's `POST /info`.

pub mod account;
pub mod meta;
pub mod orders;
pub mod overview;
pub mod query;

use std::path::PathBuf;

use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::Value;

use super::node::SimulatedNode;
use super::refusal::{Body, Refusal, failure, json_of, unprocessable};
use super::snapshot::Format;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct FileSnapshot {
    request: SnapshotRequest,
    out_path: PathBuf,
    include_height_in_output: Option<bool>,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
enum SnapshotRequest {
    L4Snapshots { include_users: Option<bool>, include_trigger_orders: Option<bool> },
}

pub fn router(node: SimulatedNode) -> Router {
    Router::new().route("/info", post(handle)).with_state(node)
}

async fn handle(State(node): State<SimulatedNode>, body: Body) -> Result<Json<Value>, Refusal> {
    let request = json_of(body)?;
    if request["type"] == "fileSnapshot" {
        let request = FileSnapshot::deserialize(request).map_err(unprocessable)?;
        node.wait_before_snapshot().await;
        tokio::task::spawn_blocking(move || write_snapshot(&node, request)).await.map_err(failure)??;
        return Ok(Json(Value::Null));
    }
    node.with_market(move |market| query::answer(market, &request)).await?.map(Json)
}

fn write_snapshot(node: &SimulatedNode, snapshot: FileSnapshot) -> Result<(), Refusal> {
    let SnapshotRequest::L4Snapshots { include_users, include_trigger_orders } = snapshot.request;
    let format = Format {
        height: snapshot.include_height_in_output.unwrap_or(false),
        users: include_users.unwrap_or(false),
        trigger_orders: include_trigger_orders.unwrap_or(false),
    };
    let path = &snapshot.out_path;
    node.write_snapshot_file(path, format).map_err(|error| failure(format!("cannot write {}: {error}", path.display())))
}
