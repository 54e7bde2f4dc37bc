use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::nesting::{MAX_JSON_DEPTH, is_shallow, structure};
use super::subscription::Subscription;

/// Before and after inflating.
pub const MAX_REQUEST_BYTES: usize = 1 << 20;

/// A parsed value takes up to 200 times its text, so the size of a request does not bound its memory.
const MAX_JSON_VALUES: usize = 50_000;

#[derive(Debug)]
pub enum Request {
    Ping,
    Subscribe(Subscription),
    Unsubscribe(Subscription),
    Post(Post),
}

#[derive(Debug)]
pub struct Post {
    pub id: u64,
    /// `info` or `action`, if the client is right.
    pub kind: String,
    /// As sent, since the order of an action's keys is signed.
    pub payload: Box<RawValue>,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    method: String,
    #[serde(borrow)]
    subscription: Option<&'a RawValue>,
    /// Any type, since some clients put their own ids on other methods.
    id: Option<&'a RawValue>,
    request: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct PostBody {
    r#type: String,
    payload: Box<RawValue>,
}

impl Request {
    /// The error is the text for the client.
    pub fn parse(text: &str) -> Result<Self, String> {
        const PREFIX: &str = "Error parsing JSON into valid websocket request: ";
        if !is_shallow(text.as_bytes()) {
            return Err(format!("{PREFIX}nested more than {MAX_JSON_DEPTH} deep"));
        }
        if structure(text.as_bytes()).filter(|(_, byte)| b",[{".contains(byte)).count() > MAX_JSON_VALUES {
            return Err(format!("{PREFIX}more than {MAX_JSON_VALUES} values"));
        }
        Self::read(text).ok_or_else(|| match serde_json::from_str::<IgnoredAny>(text) {
            Ok(_) => format!("{PREFIX}{text}"),
            // Not echoed: an SDK parses whatever stands between braces in an error.
            Err(error) => format!("{PREFIX}not JSON at line {} column {}", error.line(), error.column()),
        })
    }

    /// About how much memory `text` can take once it is parsed.
    pub fn weight(text: &str) -> usize {
        let values = structure(text.as_bytes()).filter_map(|(_, byte)| match byte {
            b'[' | b'{' => Some(512),
            b',' => Some(160),
            _ => None,
        });
        2 * text.len() + values.take(MAX_JSON_VALUES).sum::<usize>()
    }

    fn read(text: &str) -> Option<Self> {
        // serde would take an array for the struct too.
        let envelope: Envelope = serde_json::from_str(text.trim_start().starts_with('{').then_some(text)?).ok()?;
        Some(match envelope.method.as_str() {
            "ping" => Self::Ping,
            "subscribe" => Self::Subscribe(Subscription::parse(envelope.subscription?.get())?),
            "unsubscribe" => Self::Unsubscribe(Subscription::parse(envelope.subscription?.get())?),
            "post" => {
                let PostBody { r#type: kind, payload } = serde_json::from_str(envelope.request?.get()).ok()?;
                Self::Post(Post { id: envelope.id?.get().parse().ok()?, kind, payload })
            }
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_hidden_in_a_string_is_refused() {
        let subscribe = |key: &str| {
            Request::parse(&format!(
                r#"{{"method":"subscribe","subscription":{{"type":"bbo","x":{{"{key}":"[[1]]"}}}}}}"#
            ))
        };
        assert!(subscribe("$schema").is_ok());
        for key in [
            "$serde_json::private::RawValue",
            r"\u0024serde_json::private::RawValue",
            r"$\u0073erde_json::private::RawValue",
        ] {
            assert!(subscribe(key).is_err(), "{key}");
        }
    }
}
