//! `/connections`: those of this gateway.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, RawQuery, State};
use axum::http::StatusCode;
use hypergate_websocket::Close;
use serde_json::{Value, json};

use super::failure::Failure;
use super::parameters;
use crate::server::connections::Connection;
use crate::server::gateway::Gateway;

pub async fn list(State(gateway): State<Arc<Gateway>>, RawQuery(query): RawQuery) -> Result<Json<Value>, Failure> {
    let mut connections = gateway.connections.all();
    for (name, value) in parameters(query) {
        if name != "key" {
            return Err(Failure::invalid("the only parameter is key"));
        }
        connections.retain(|connection| connection.key.name == value);
    }
    let describe_all = move || {
        connections.sort_unstable_by_key(|connection| connection.outbox.id());
        connections.iter().map(|connection| describe(connection)).collect()
    };
    Ok(Json(tokio::task::spawn_blocking(describe_all).await?))
}

pub async fn close(State(gateway): State<Arc<Gateway>>, Path(id): Path<String>) -> Result<StatusCode, Failure> {
    let connection = id.parse().ok().and_then(|id| gateway.connections.get(id));
    let unknown = || Failure(StatusCode::NOT_FOUND, "no open connection of this gateway has that id".into());
    connection.ok_or_else(unknown)?.outbox.close(Close::CLOSED_BY_OPERATOR);
    Ok(StatusCode::NO_CONTENT)
}

fn describe(Connection { key, outbox, peer, opened }: &Connection) -> Value {
    json!({
        "id": outbox.id(),
        "key": key.name,
        "peer": peer,
        "opened": format!("{opened:.0}"),
        "subscription_count": outbox.roster.count(),
        "subscriptions": outbox.roster.list(),
        "lag_ms": outbox.lag().as_millis() as u64,
        "queued_bytes": outbox.queued_bytes(),
        "sent_bytes": outbox.bytes_written(),
    })
}
