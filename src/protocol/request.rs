use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::subscription::Subscription;

/// Before and after inflating.
pub const MAX_REQUEST_BYTES: usize = 1 << 20;
pub const MAX_JSON_DEPTH: usize = 32;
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
        if structure(text.as_bytes()).filter(|byte| b",[{".contains(byte)).count() > MAX_JSON_VALUES {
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
        let values = structure(text.as_bytes()).filter_map(|byte| match byte {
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

/// Whether the JSON nests no deeper than [`MAX_JSON_DEPTH`].
pub fn is_shallow(json: &[u8]) -> bool {
    let mut depth = 0usize;
    !hides_json(json)
        && structure(json).all(|byte| {
            match byte {
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.saturating_sub(1),
                _ => {}
            }
            depth <= MAX_JSON_DEPTH
        })
}

/// serde_json takes the string under a key of its own for more JSON, and parses that with a fresh depth limit.
fn hides_json(json: &[u8]) -> bool {
    /// Longer than that key with every character escaped.
    const WINDOW: usize = 256;
    let mut starts =
        [&br#""$"#[..], br#""\u0024"#].into_iter().flat_map(|start| memchr::memmem::find_iter(json, start));
    starts.any(|at| {
        let mut strings =
            serde_json::Deserializer::from_slice(&json[at..json.len().min(at + WINDOW)]).into_iter::<String>();
        strings.next().is_some_and(|text| text.is_ok_and(|text| text.starts_with("$serde_json::")))
    })
}

/// The bytes outside of strings.
fn structure(json: &[u8]) -> impl Iterator<Item = u8> {
    let (mut in_string, mut escaped) = (false, false);
    json.iter().copied().filter(move |byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            _ => return !in_string,
        }
        false
    })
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
