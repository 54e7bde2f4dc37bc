use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value, json};

pub fn refuse(status: StatusCode, error: &str) -> Response {
    failure(status, json!({"error": error}).to_string())
}

/// `body` may be another server's, and need not be JSON.
pub fn failure(status: StatusCode, body: String) -> Response {
    let response = match serde_json::from_str(&body) {
        Ok(json) if status.is_client_error() => (status, Json(with_code(json, status))).into_response(),
        Ok(_) => (status, [(header::CONTENT_TYPE, "application/json")], body).into_response(),
        Err(_) => (status, body).into_response(),
    };
    with_retry_hint(response)
}

/// The Python SDK reads `code` and `msg` from any JSON body of a 4xx, and throws `KeyError` if one is missing.
fn with_code(json: Value, status: StatusCode) -> Map<String, Value> {
    let mut fields = match json {
        Value::Object(fields) => fields,
        other => Map::from_iter([("error".into(), other)]),
    };
    let message = fields.get("error").cloned().unwrap_or_else(|| status.to_string().into());
    fields.entry("code").or_insert(status.as_u16().into());
    fields.entry("msg").or_insert(message);
    fields
}

fn with_retry_hint(mut response: Response) -> Response {
    if matches!(response.status(), StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS) {
        response.headers_mut().insert(header::RETRY_AFTER, 1.into());
    }
    response
}
