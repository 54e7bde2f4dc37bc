//! `POST /info` and `POST /exchange`.

use axum::extract::Request;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::Gateway;
use super::routes::refuse;
use crate::auth::Key;
use crate::upstream::{Failure, MAX_ACTION_BYTES, MAX_QUERY_BYTES, Query};

/// Whole MiB of answers that clients have yet to read. Smaller answers are bounded by the number of connections.
static UNREAD_MIB: Semaphore = Semaphore::const_new(512);

pub async fn info(gateway: &Gateway, key: &Key, request: Request) -> Response {
    serve(gateway, request, MAX_QUERY_BYTES, async |body| gateway.answer(&Query::parse(&body)?, key).await).await
}

pub async fn exchange(gateway: &Gateway, key: &Key, request: Request) -> Response {
    serve(gateway, request, MAX_ACTION_BYTES, async |body| gateway.act(body, key).await).await
}

async fn serve(
    gateway: &Gateway,
    request: Request,
    max_bytes: usize,
    answer: impl AsyncFnOnce(Bytes) -> Result<Bytes, Failure>,
) -> Response {
    if request.method() != Method::POST {
        return ([(header::ALLOW, "POST")], refuse(StatusCode::METHOD_NOT_ALLOWED, "use POST")).into_response();
    }
    let reading = Limited::new(request.into_body(), max_bytes).collect();
    let Ok(body) = tokio::time::timeout(gateway.limits.handshake_timeout, reading).await else {
        return refuse(StatusCode::REQUEST_TIMEOUT, "the request's body did not arrive in time");
    };
    let body = body.map_err(|error| if error.is::<LengthLimitError>() { Failure::TooLarge } else { Failure::Invalid });
    let outcome = match body {
        Ok(body) => answer(body.to_bytes()).await.and_then(Unread::count),
        Err(failure) => Err(failure),
    };
    match outcome {
        Ok(json) => ([(header::CONTENT_TYPE, "application/json")], json).into_response(),
        Err(failure) => {
            let body = failure.body();
            let kind = if body.starts_with('{') { "application/json" } else { "text/plain; charset=utf-8" };
            let mut response = (failure.status(), [(header::CONTENT_TYPE, kind)], body).into_response();
            if matches!(failure.status(), StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS) {
                response.headers_mut().insert(header::RETRY_AFTER, 1.into());
            }
            response
        }
    }
}

/// An answer that counts against [`UNREAD_MIB`] until the socket has taken all of it.
struct Unread {
    json: Bytes,
    _counted: SemaphorePermit<'static>,
}

impl Unread {
    fn count(json: Bytes) -> Result<Bytes, Failure> {
        let _counted = UNREAD_MIB.try_acquire_many((json.len() >> 20) as u32).map_err(|_| Failure::TooManyPending)?;
        Ok(Bytes::from_owner(Self { json, _counted }))
    }
}

impl AsRef<[u8]> for Unread {
    fn as_ref(&self) -> &[u8] {
        &self.json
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
