//! Which request gets which answer.

use std::sync::Arc;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::handler::Handler;
use axum::http::StatusCode;
use axum::middleware::from_fn;
use axum::response::Response;
use hyper_util::rt::TokioIo;
use hypergate_channels::status::{CLOSE_ON_GAP, OnGap};
use tracing::Instrument;

use super::connection::{self, Upgraded};
use super::gateway::Gateway;
use super::handshake::accept_upgrade;
use super::http_sockets::HttpSocket;
use super::private::Visitor;
use super::readiness::closed_reason;
use super::responses::refuse;
use super::socket::Transport;
use super::target::{Endpoint, Target};
use super::{admin, page, rest};
use crate::auth::Key;
use crate::fairness::Share;
use crate::usage::Counts;

pub fn router(gateway: Arc<Gateway>) -> Router {
    admin::probes().fallback(with_key.layer(from_fn(rest::allow_browsers))).with_state(gateway)
}

async fn with_key(State(gateway): State<Arc<Gateway>>, request: Request) -> Response {
    let Some(target) = Target::of(request.uri(), request.headers()) else {
        return page::public_file(&request);
    };
    let key = match gateway.authenticate(target.key.as_deref()) {
        Ok(key) => key,
        Err(refusal) => return *refusal,
    };
    let share = gateway.resources.shares.of(&key.name);
    socket_of(&request).inspect(|socket| socket.used_by(share.id));
    let (channel, response) = match target.endpoint {
        Endpoint::Socket => return upgrade(gateway, key, share, request, None),
        Endpoint::PrivateSocket => {
            return match visitor(&gateway, &request) {
                None => refuse(StatusCode::NOT_FOUND, "the private stream is off: start the gateway with --private"),
                visitor => upgrade(gateway, key, share, request, visitor),
            };
        }
        Endpoint::Info => ("info", share.metered(rest::info(&gateway, &key, &share, request)).await),
        Endpoint::Exchange => ("exchange", share.metered(rest::exchange(&gateway, &key, &share, request)).await),
        Endpoint::Token => ("token", share.metered(rest::token(&gateway, &key, &share, request)).await),
    };
    let counts = Counts { messages: 1, bytes: response.body().size_hint().lower(), requests: 1 };
    gateway.usage.meter(&key.name).add(channel, counts);
    response
}

fn socket_of(request: &Request) -> Option<&Arc<HttpSocket>> {
    request.extensions().get()
}

fn visitor(gateway: &Gateway, request: &Request) -> Option<Visitor> {
    Some(gateway.private.as_ref()?.visitor(socket_of(request)?.peer.ip(), request.headers()))
}

fn upgrade(
    gateway: Arc<Gateway>,
    key: Arc<Key>,
    share: Arc<Share>,
    request: Request,
    visitor: Option<Visitor>,
) -> Response {
    if let Some(reason) = gateway.engine.as_ref().and_then(|engine| closed_reason(&engine.health())) {
        return refuse(StatusCode::SERVICE_UNAVAILABLE, &reason);
    }
    let on_gap = if request.headers().contains_key(CLOSE_ON_GAP) { OnGap::Close } else { key.on_gap };
    let mut permit = match gateway.connections.admit(key, gateway.limits.max_connections) {
        Ok(permit) => permit,
        Err((status, cause)) => return refuse(status, &cause),
    };
    // This check is the last. A browser is not told why its socket was refused, and so can ask with a plain GET.
    let (response, encoding) = match accept_upgrade(&request) {
        Ok(accepted) => accepted,
        Err(error) => return refuse(StatusCode::BAD_REQUEST, &error.to_string()),
    };
    permit.peer = socket_of(&request).map(|socket| socket.peer);
    let peer = permit.peer.map(tracing::field::display);
    let span = tracing::info_span!("connection", key = share.name, peer, id = tracing::field::Empty);
    let upgrading = tokio::time::timeout(gateway.limits.handshake_timeout, hyper::upgrade::on(request));
    tokio::spawn(async move {
        let Ok(Ok(upgraded)) = upgrading.await else { return };
        let Ok(parts) = upgraded.downcast::<TokioIo<Transport>>() else { return };
        let upgraded =
            Upgraded { socket: parts.io.into_inner(), unread: parts.read_buf, encoding, on_gap, permit, visitor };
        let shards = gateway.shards.clone();
        shards.spawn(&share, |subscriptions| connection::serve(upgraded, subscriptions, gateway).instrument(span));
    });
    response
}
