//! Acknowledgements and errors. SDKs match on these texts.

use serde_json::json;

use super::subscription::Subscription;
use crate::error::Error;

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

/// Where it gives a cause, the text still starts as the contract's does, so that an SDK can tell which request failed.
pub fn refusal(subscription: &Subscription, error: &Error) -> String {
    match error {
        Error::Invalid => format!("Invalid subscription {}", subscription.as_sent()),
        Error::Worded(text) => text.clone(),
        cause => format!("Invalid subscription {} ({cause})", subscription.as_sent()),
    }
}
