//! `POST /info`, `/exchange` and `/token`.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use tokio_util::sync::CancellationToken;

use super::gateway::Gateway;
use super::http_sockets::HttpSocket;
use super::queries::Json;
use super::responses::{failure, refuse};
use super::tokens;
use crate::auth::Key;
use crate::fairness::{Holder, Registration, Share};
use crate::http::MISSING;
use crate::upstream::{Error, MAX_ACTION_BYTES, MAX_QUERY_BYTES, Query};

pub async fn info(gateway: &Gateway, key: &Key, share: &Arc<Share>, request: Request) -> Response {
    let answer = async |body: Bytes| gateway.answer(&Query::parse(&body)?, key, share).await;
    serve(gateway, share, request, MAX_QUERY_BYTES, answer).await
}

pub async fn exchange(gateway: &Gateway, key: &Key, share: &Arc<Share>, request: Request) -> Response {
    serve(gateway, share, request, MAX_ACTION_BYTES, async |body| gateway.act(body, key, share).await).await
}

pub async fn token(gateway: &Gateway, key: &Key, share: &Arc<Share>, request: Request) -> Response {
    let issue = async |body: Bytes| Ok(Json::new(tokens::issue(&gateway.keys, key, &body)?.into(), share));
    serve(gateway, share, request, tokens::MAX_REQUEST_BYTES, issue).await
}

async fn serve(
    gateway: &Gateway,
    share: &Arc<Share>,
    request: Request,
    max_bytes: usize,
    answer: impl AsyncFnOnce(Bytes) -> Result<Json, Error>,
) -> Response {
    let socket = request.extensions().get::<Arc<HttpSocket>>().map(|socket| socket.evicted.clone());
    if request.method() != Method::POST {
        return ([(header::ALLOW, "POST")], refuse(StatusCode::METHOD_NOT_ALLOWED, "use POST")).into_response();
    }
    let reading = Limited::new(request.into_body(), max_bytes).collect();
    let Ok(body) = tokio::time::timeout(gateway.limits.handshake_timeout, reading).await else {
        return refuse(StatusCode::REQUEST_TIMEOUT, "the request's body did not arrive in time");
    };
    let body = body.map_err(|error| if error.is::<LengthLimitError>() { Error::TooLarge } else { Error::Invalid });
    let outcome = match body {
        Ok(body) => {
            let body = body.to_bytes();
            let _owned = share.memory.allocate(body.len());
            answer(body)
                .await
                .map(|mut json| (json.missing.take(), Unread::body(json, socket.unwrap_or_default(), share)))
        }
        Err(error) => Err(error),
    };
    match outcome {
        Ok((missing, json)) => {
            let missing = missing.map(|times| [(MISSING, times), ("access-control-expose-headers", MISSING.into())]);
            ([(header::CONTENT_TYPE, "application/json")], missing, json).into_response()
        }
        Err(error) => failure(error.status(), error.body()),
    }
}

/// An answer that the socket has not taken all of. If its key must free memory, the socket is dropped.
struct Unread {
    json: Json,
    _reader: Arc<Reader>,
    _registration: Registration,
}

struct Reader {
    bytes: usize,
    socket: CancellationToken,
}

impl Unread {
    fn body(json: Json, socket: CancellationToken, share: &Arc<Share>) -> Bytes {
        let reader = Arc::new(Reader { bytes: json.as_ref().len(), socket });
        Bytes::from_owner(Self { json, _registration: share.register(Arc::downgrade(&reader) as _), _reader: reader })
    }
}

impl AsRef<[u8]> for Unread {
    fn as_ref(&self) -> &[u8] {
        self.json.as_ref()
    }
}

impl Holder for Reader {
    fn held_bytes(&self) -> usize {
        self.bytes
    }

    fn is_ending(&self) -> bool {
        self.socket.is_cancelled()
    }

    fn give_way(&self) {
        self.socket.cancel();
    }
}

/// Lets a page of any origin call. That is safe because a key is never a cookie: a page must know it to use it.
pub async fn allow_browsers(request: Request, next: axum::middleware::Next) -> Response {
    let mut response = if request.method() == Method::OPTIONS {
        let allowed = [
            (header::ACCESS_CONTROL_ALLOW_METHODS, "POST"),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, *"),
            (header::ACCESS_CONTROL_MAX_AGE, "7200"),
        ];
        (StatusCode::NO_CONTENT, allowed).into_response()
    } else {
        next.run(request).await
    };
    response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    response
}
