use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::auth::Mistake;
use crate::server::responses::refuse;

/// Why a request was not served.
pub struct Failure(pub StatusCode, pub String);

impl Failure {
    pub fn invalid(cause: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        let error = error.into();
        let status = match error.downcast_ref() {
            Some(Mistake::Invalid(_)) => StatusCode::BAD_REQUEST,
            Some(Mistake::Taken(_)) => StatusCode::CONFLICT,
            Some(Mistake::Unknown) => StatusCode::NOT_FOUND,
            None => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, format!("{error:#}"))
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        refuse(self.0, &self.1)
    }
}
