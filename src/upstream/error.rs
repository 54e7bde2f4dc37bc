//! Why a request has no answer.

use bytes::Bytes;
use hyper::StatusCode;
use serde::de::IgnoredAny;
use serde_json::json;

use crate::http::{HttpError, Reply};

/// Of another server's refusal, this much is passed on.
const MAX_REFUSAL_BYTES: usize = 1_024;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("invalid request")]
    Invalid,
    /// Invalid, in a way that is worth naming.
    #[error("invalid request: {0}")]
    Malformed(&'static str),
    #[error("the request is too large")]
    TooLarge,
    /// Nothing that the gateway was given answers this type.
    #[error("unsupported_type {0}")]
    Unsupported(String),
    #[error("this key is read-only")]
    ReadOnly,
    #[error("{0}")]
    NotEntitled(String),
    #[error("accounts are served only on /private/ws, to their owner's signature")]
    Unsigned,
    #[error("actions need an upstream: start the gateway with --upstream")]
    NoUpstream,
    #[error("a replay takes no actions")]
    InReplay,
    #[error("the past needs an archive: start the gateway with --archive")]
    NoArchive,
    #[error("Too many pending requests")]
    TooManyPending,
    #[error("{0}")]
    OverBudget(&'static str),
    #[error("there is no memory for the answer: see --max-total-queue-mb")]
    NoMemory,
    #[error("the books are not ready")]
    NotReady,
    #[error("the node is {0} s behind the clock, and does not answer for accounts: see --max-node-lag-secs")]
    Lagging(u64),
    /// The node or the upstream found fault with the request, in these words.
    #[error("{1}")]
    Refused(StatusCode, String),
    /// The node or the upstream is at fault.
    #[error("{1}")]
    Failed(StatusCode, String),
}

impl Error {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Invalid | Self::Malformed(_) | Self::NoArchive | Self::Unsupported(_) => StatusCode::BAD_REQUEST,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::ReadOnly | Self::NotEntitled(_) | Self::Unsigned => StatusCode::FORBIDDEN,
            Self::NoUpstream | Self::InReplay => StatusCode::NOT_IMPLEMENTED,
            Self::TooManyPending | Self::OverBudget(_) | Self::NoMemory => StatusCode::TOO_MANY_REQUESTS,
            Self::NotReady | Self::Lagging(_) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Refused(status, _) | Self::Failed(status, _) => *status,
        }
    }

    /// For HTTP. Another server's refusal goes as it came, and may not be JSON.
    pub fn body(&self) -> String {
        match self {
            Self::Unsupported(kind) => json!({"error": "unsupported_type", "type": kind}).to_string(),
            Self::Refused(_, body) => body.clone(),
            _ => json!({"error": self.to_string()}).to_string(),
        }
    }

    /// For the answer to a `post`.
    pub fn text(&self) -> String {
        match self {
            Self::TooManyPending => self.to_string(),
            _ => format!("{}: {self}", self.status()),
        }
    }
}

pub fn is_json(bytes: &[u8]) -> bool {
    str::from_utf8(bytes).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
}

/// The JSON that `who` answered with, or what went wrong.
pub fn judge(who: &str, outcome: Result<Reply, HttpError>, redact: impl Fn(&str) -> String) -> Result<Bytes, Error> {
    let Reply { status, body, .. } = outcome.map_err(|error| {
        let is_late = matches!(error, HttpError::Timeout(_));
        let status = if is_late { StatusCode::GATEWAY_TIMEOUT } else { StatusCode::BAD_GATEWAY };
        Error::Failed(status, format!("{who} failed: {error}"))
    })?;
    Err(match status {
        StatusCode::OK if is_json(&body) => return Ok(body),
        StatusCode::OK => Error::Failed(StatusCode::BAD_GATEWAY, format!("{who} did not answer with JSON")),
        StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY => {
            let mut text = redact(&String::from_utf8_lossy(&body));
            text.truncate(text.floor_char_boundary(MAX_REFUSAL_BYTES));
            Error::Refused(status, text)
        }
        StatusCode::TOO_MANY_REQUESTS => Error::Failed(status, format!("{who} answered {status}")),
        // Passing on a 401, say, would tell the client that its own key is wrong.
        _ => Error::Failed(StatusCode::BAD_GATEWAY, format!("{who} answered {status}")),
    })
}
