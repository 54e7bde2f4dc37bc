//! The admin API: keys, usage, connections and the archive, for whoever has `--admin-token`.

mod archive;
mod connections;
mod failure;
mod keys;
mod usage;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, patch};

use super::gateway::Gateway;
use super::responses::refuse;
use super::target::bearer;

pub fn router(gateway: Arc<Gateway>) -> Router<Arc<Gateway>> {
    Router::new()
        .route("/keys", get(keys::list).post(keys::add))
        .route("/keys/{name}", patch(keys::set).delete(keys::revoke))
        .route("/usage", get(usage::report))
        .route("/connections", get(connections::list))
        .route("/connections/{id}", delete(connections::close))
        .route("/archive", get(archive::ranges))
        .route_layer(from_fn_with_state(gateway, authorize))
}

async fn authorize(State(gateway): State<Arc<Gateway>>, request: Request, next: Next) -> Response {
    let Some(token) = &gateway.admin_token else {
        return refuse(StatusCode::NOT_FOUND, "the admin API is off: start the gateway with --admin-token");
    };
    if !bearer(request.headers()).is_some_and(|offered| token.matches(&offered)) {
        return ([(header::WWW_AUTHENTICATE, "Bearer")], refuse(StatusCode::UNAUTHORIZED, "unauthorized"))
            .into_response();
    }
    ([(header::CACHE_CONTROL, "no-store")], next.run(request).await).into_response()
}

/// The name and value of each of a URL's parameters.
fn parameters(query: Option<String>) -> Vec<(String, String)> {
    form_urlencoded::parse(query.unwrap_or_default().as_bytes()).into_owned().collect()
}
