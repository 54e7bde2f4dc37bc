//! Acknowledgements and errors. SDKs match on these texts.

use serde_json::json;

use super::subscription::{Invalid, Subscription};

pub const PONG: &str = r#"{"channel":"pong"}"#;

/// `method` is `subscribe` or `unsubscribe`.
pub fn acknowledgement(method: &str, subscription: &Subscription) -> String {
    let data = json!({"method": method, "subscription": subscription.fields()});
    json!({"channel": "subscriptionResponse", "data": data}).to_string()
}

pub fn error(text: &str) -> String {
    json!({"channel": "error", "data": text}).to_string()
}

pub fn already_subscribed(subscription: &Subscription) -> String {
    format!("Already subscribed: {}", json!(subscription.fields()))
}

pub fn already_unsubscribed(subscription: &Subscription) -> String {
    format!("Already unsubscribed: {}", json!(subscription.fields()))
}

pub fn invalid(subscription: &Subscription, invalid: Invalid) -> String {
    match invalid {
        Invalid::Subscription => format!("Invalid subscription {}", subscription.as_sent()),
        Invalid::Unavailable(cause) => unavailable(subscription, cause),
        Invalid::Because(text) => text,
    }
}

/// Refuses a well-formed subscription. It starts as the contract's error does, so that an SDK can tell which of its
/// requests failed. `cause` must hold no braces.
pub fn unavailable(subscription: &Subscription, cause: &str) -> String {
    format!("Invalid subscription {} ({cause})", subscription.as_sent())
}
