//! An `/info` request that is safe to pass on, and its answer.

use bytes::Bytes;
use hypergate_channels::protocol::{is_shallow, looks_like_a_moment};
use serde_json::{Map, Value};

use super::error::Error;

pub const MAX_QUERY_BYTES: usize = 64 << 10;
const MAX_TYPE_BYTES: usize = 64;

/// Only its own spelling of the request ever leaves the gateway, so no other parser can read another type in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    kind: String,
    json: String,
    names_user: bool,
}

pub struct Answer {
    pub json: Bytes,
    /// The times that a list of the past may lack.
    pub missing: Option<String>,
}

impl Answer {
    pub fn whole(json: impl Into<Bytes>) -> Self {
        Self { json: json.into(), missing: None }
    }
}

impl Query {
    pub fn parse(json: &[u8]) -> Result<Self, Error> {
        if json.len() > MAX_QUERY_BYTES {
            return Err(Error::TooLarge);
        }
        let request = is_shallow(json).then(|| serde_json::from_slice(json).ok()).flatten();
        Self::new(&request.ok_or(Error::Invalid)?)
    }

    pub fn new(request: &Value) -> Result<Self, Error> {
        let kind = request.as_object().and_then(only_type).ok_or(Error::Invalid)?;
        let is_word = (1..=MAX_TYPE_BYTES).contains(&kind.len()) && kind.bytes().all(|b| b.is_ascii_alphanumeric());
        if !is_word {
            return Err(Error::Invalid);
        }
        // It makes a node write a file, and an upstream may well be a node.
        if kind.eq_ignore_ascii_case("fileSnapshot") {
            return Err(Error::Unsupported(kind.into()));
        }
        // It would be ignored, and the client would take the present for the past.
        let is_slip = |key: &String| looks_like_a_moment(key) && key != "atHeight" && key != "atTime";
        if request.as_object().is_some_and(|fields| fields.keys().any(is_slip)) {
            return Err(Error::Malformed("a moment is spelled atHeight or atTime"));
        }
        Ok(Self { kind: kind.into(), json: request.to_string(), names_user: request.get("user").is_some() })
    }

    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// Whether it is about an account.
    pub fn names_user(&self) -> bool {
        self.names_user
    }

    pub fn json(&self) -> &str {
        &self.json
    }
}

/// Some parsers ignore the case of keys, or end them at a control character.
fn only_type(fields: &Map<String, Value>) -> Option<&str> {
    let is_plain = |key: &String| {
        key == "type" || !key.eq_ignore_ascii_case("type") && key.bytes().all(|byte| byte.is_ascii_graphic())
    };
    fields.get("type")?.as_str().filter(|_| fields.keys().all(is_plain))
}
