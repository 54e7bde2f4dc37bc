//! `/archive`.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::Value;

use super::failure::Failure;
use crate::history::book_ranges;
use crate::server::gateway::Gateway;

pub async fn ranges(State(gateway): State<Arc<Gateway>>) -> Result<Json<Value>, Failure> {
    let cause = "there is no archive: start the gateway with --archive";
    let past = gateway.past.as_ref().ok_or_else(|| Failure(StatusCode::NOT_IMPLEMENTED, cause.into()))?;
    let archive = past.archive.clone();
    Ok(Json(tokio::task::spawn_blocking(move || book_ranges(&archive, None)).await??))
}
