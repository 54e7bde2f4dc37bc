//! `/keys`. A change is in force on this gateway by the time that it is answered.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use bytes::Bytes;
use serde_json::Value;

use super::failure::Failure;
use crate::auth::{Changes, KeyStore};
use crate::server::gateway::Gateway;
use crate::text;

pub async fn list(State(gateway): State<Arc<Gateway>>) -> Result<Json<Value>, Failure> {
    Ok(Json(store(&gateway)?.describe().await?))
}

pub async fn add(State(gateway): State<Arc<Gateway>>, body: Bytes) -> Result<(StatusCode, Json<Value>), Failure> {
    let mut settings = object(body)?;
    let Some(Value::String(name)) = settings.shift_remove("name") else {
        return Err(Failure::invalid("a key needs a `name`, which is a string"));
    };
    let (secret, mut description) = store(&gateway)?.add(&name, &settings).await?;
    tracing::info!(key = name, "the admin API added a key");
    gateway.keys.reload_now().await;
    description["key"] = secret.expose().into();
    Ok((StatusCode::CREATED, Json(description)))
}

pub async fn set(
    State(gateway): State<Arc<Gateway>>,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Json<Value>, Failure> {
    let description = store(&gateway)?.set(&name, object(body)?).await?;
    tracing::info!(key = name, "the admin API changed a key");
    gateway.keys.reload_now().await;
    Ok(Json(description))
}

pub async fn revoke(State(gateway): State<Arc<Gateway>>, Path(name): Path<String>) -> Result<StatusCode, Failure> {
    store(&gateway)?.revoke(&name).await?;
    tracing::info!(key = name, "the admin API revoked a key");
    gateway.keys.reload_now().await;
    Ok(StatusCode::NO_CONTENT)
}

fn store(gateway: &Gateway) -> Result<&KeyStore, Failure> {
    let cause = "there is nowhere to keep keys: start the gateway with --keys-file or --nats";
    gateway.keys.store.as_ref().ok_or_else(|| Failure(StatusCode::NOT_IMPLEMENTED, cause.into()))
}

/// Whatever its `Content-Type` says, since `curl -d` says that it is a form.
fn object(body: Bytes) -> Result<Changes, Failure> {
    let json = text::decode(body.into()).map_err(Failure::invalid)?;
    match serde_json::from_str(&json) {
        Ok(Value::Object(fields)) => Ok(fields),
        Ok(_) => Err(Failure::invalid("the body is no JSON object")),
        Err(error) => Err(Failure::invalid(format!("the body is not JSON: {error}"))),
    }
}
