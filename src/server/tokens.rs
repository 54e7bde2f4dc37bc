//! `POST /token`: a customer's server trades its key for a token, which it can hand to a browser.

use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use serde_json::json;

use crate::auth::{Key, Keys};
use crate::upstream::Error;

pub const MAX_REQUEST_BYTES: usize = 1 << 10;
const DEFAULT_SECONDS: u32 = 900;
const MAX_SECONDS: u32 = 3_600;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    ttl_secs: Option<u32>,
}

/// Gives the answer's JSON.
pub fn issue(keys: &Keys, key: &Key, body: &[u8]) -> Result<String, Error> {
    if key.token_expires.is_some() {
        return Err(Error::NotEntitled("a token cannot make another: use the key".into()));
    }
    let request =
        if body.trim_ascii().is_empty() { Some(Request::default()) } else { serde_json::from_slice(body).ok() };
    let seconds = request.map(|request| request.ttl_secs.unwrap_or(DEFAULT_SECONDS));
    let seconds = seconds.filter(|seconds| (1..=MAX_SECONDS).contains(seconds)).ok_or_else(|| {
        let cause = format!("the body is empty, or an object with ttl_secs from 1 to {MAX_SECONDS}");
        Error::Refused(StatusCode::BAD_REQUEST, json!({"error": cause}).to_string())
    })?;
    let expires =
        Timestamp::now().checked_add(SignedDuration::from_secs(seconds.into())).map_err(|_| Error::Invalid)?;
    let expires = key.expires.map_or(expires, |end| end.min(expires));
    Ok(json!({"token": keys.token(key, expires), "expires": expires.as_millisecond()}).to_string())
}
