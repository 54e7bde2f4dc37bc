//! Which request gets which answer.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{ConnectInfo, Request, State};
use axum::handler::Handler;
use axum::http::{StatusCode, header};
use axum::middleware::from_fn;
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use hyper_util::rt::TokioIo;
use serde_json::json;

use super::connections::Full;
use super::private::Visitor;
use super::target::{Endpoint, Target};
use super::{Gateway, admin, connection, page, rest};
use crate::auth::Key;
use crate::ws;

pub fn router(gateway: Arc<Gateway>) -> Router {
    admin::probes().fallback(with_key.layer(from_fn(rest::allow_browsers))).with_state(gateway)
}

async fn with_key(State(gateway): State<Arc<Gateway>>, request: Request) -> Response {
    let Some(target) = Target::of(request.uri(), request.headers()) else {
        return page::file(&request).unwrap_or_else(|| refuse(StatusCode::NOT_FOUND, "not found"));
    };
    let Some(key) = gateway.keys.find(target.key.as_deref()) else {
        return refuse(StatusCode::UNAUTHORIZED, "unauthorized");
    };
    match target.endpoint {
        Endpoint::Socket => upgrade(gateway, key, request, None),
        Endpoint::PrivateSocket => match visitor(&gateway, &request) {
            None => refuse(StatusCode::NOT_FOUND, "the private stream is off: start the gateway with --private"),
            visitor => upgrade(gateway, key, request, visitor),
        },
        Endpoint::Info => rest::info(&gateway, &key, request).await,
        Endpoint::Exchange => rest::exchange(&gateway, &key, request).await,
    }
}

fn visitor(gateway: &Gateway, request: &Request) -> Option<Visitor> {
    let ConnectInfo::<SocketAddr>(peer) = request.extensions().get()?;
    Some(gateway.private.as_ref()?.visitor(peer.ip(), request.headers()))
}

fn upgrade(gateway: Arc<Gateway>, key: Arc<Key>, request: Request, visitor: Option<Visitor>) -> Response {
    let (response, encoding) = match ws::accept(&request) {
        Ok(accepted) => accepted,
        Err(error) => return refuse(StatusCode::BAD_REQUEST, &error.to_string()),
    };
    if let Some(reason) = gateway.engine.as_ref().and_then(|engine| engine.health().closed_reason()) {
        return refuse(StatusCode::SERVICE_UNAVAILABLE, &reason);
    }
    let seat = match gateway.connections.admit(key, gateway.limits.max_connections) {
        Ok(seat) => seat,
        Err(full @ Full::Key(_)) => return refuse(StatusCode::TOO_MANY_REQUESTS, &full.to_string()),
        Err(full @ Full::Server(_)) => return refuse(StatusCode::SERVICE_UNAVAILABLE, &full.to_string()),
    };
    let upgrading = tokio::time::timeout(gateway.limits.handshake_timeout, hyper::upgrade::on(request));
    tokio::spawn(async move {
        if let Ok(Ok(socket)) = upgrading.await {
            connection::serve(TokioIo::new(socket), encoding, seat, gateway, visitor).await;
        }
    });
    response
}

pub fn refuse(status: StatusCode, error: &str) -> Response {
    let mut response = (status, Json(json!({"error": error}))).into_response();
    if matches!(status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS) {
        response.headers_mut().insert(header::RETRY_AFTER, 1.into());
    }
    response
}
