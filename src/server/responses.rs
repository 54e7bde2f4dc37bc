use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

pub fn refuse(status: StatusCode, error: &str) -> Response {
    with_retry_hint((status, Json(json!({"error": error}))).into_response())
}

pub fn with_retry_hint(mut response: Response) -> Response {
    if matches!(response.status(), StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS) {
        response.headers_mut().insert(header::RETRY_AFTER, 1.into());
    }
    response
}
