//! The errors of the simulator's HTTP servers.

use std::fmt::Display;

use axum::Json;
use axum::extract::rejection::JsonRejection;
use axum::http::StatusCode;
use serde_json::Value;

pub type Refusal = (StatusCode, String);
pub type Body = Result<Json<Value>, JsonRejection>;

pub fn unprocessable(reason: impl Display) -> Refusal {
    (StatusCode::UNPROCESSABLE_ENTITY, reason.to_string())
}

pub fn failure(reason: impl Display) -> Refusal {
    (StatusCode::INTERNAL_SERVER_ERROR, reason.to_string())
}

pub fn json_of(body: Body) -> Result<Value, Refusal> {
    body.map(|Json(request)| request).map_err(|rejection| match rejection {
        // Insisting on the content type also keeps a web page from posting a `fileSnapshot` as a form.
        JsonRejection::MissingJsonContentType(_) => (rejection.status(), rejection.body_text()),
        _ => unprocessable(rejection.body_text()),
    })
}
