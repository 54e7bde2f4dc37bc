//! Tells from a message's text which subscription type it belongs to.

use serde::Deserialize;

/// A subscription type, or the channel of an answer such as `post` or `pong`. Empty if the message names none.
pub fn message_type(json: &[u8]) -> &[u8] {
    let leading = json.strip_prefix(br#"{"channel":""#).or_else(|| json.strip_prefix(br#"{"type":""#));
    let channel = leading.and_then(|rest| rest.split(|&byte| byte == b'"').next()).or_else(|| parsed(json));
    match channel.unwrap_or_default() {
        b"user" => b"userEvents",
        b"activeSpotAssetCtx" => b"activeAssetCtx",
        channel => channel,
    }
}

/// An upstream may spell its messages in another way.
fn parsed(json: &[u8]) -> Option<&[u8]> {
    #[derive(Deserialize)]
    struct Named<'a> {
        channel: Option<&'a str>,
        r#type: Option<&'a str>,
    }
    let named: Named = serde_json::from_slice(json).ok()?;
    named.channel.or(named.r#type).map(str::as_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_found_in_any_spelling() {
        for (json, expected) in [
            (r#"{"channel":"l2Book","data":{}}"#, "l2Book"),
            (r#"{"type":"builderLiquidations"}"#, "builderLiquidations"),
            (r#"{"data": {"channel": "no"}, "channel": "user"}"#, "userEvents"),
            ("[]", ""),
        ] {
            assert_eq!(message_type(json.as_bytes()), expected.as_bytes());
        }
    }
}
