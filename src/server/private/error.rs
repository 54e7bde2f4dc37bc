use hypergate_channels::Frame;
use serde_json::json;

use super::nonces::BadNonce;
use crate::upstream;

/// Clients match on these texts, which are the contract's wherever it has one.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("Invalid signature")]
    Signature,
    #[error("Invalid signature: the signer is not the user, and the user's agents cannot be checked ({0})")]
    AgentsUnknown(String),
    #[error("Invalid signature: its expiresAfter has passed")]
    Expired,
    #[error("Invalid nonce: {0}")]
    Nonce(#[from] BadNonce),
    #[error("Unknown subscription type: {0:.64}")]
    UnknownType(String),
    #[error("Invalid user address")]
    User,
    #[error("activeAssetData subscription requires non-empty coin")]
    Coin,
    #[error("openOrders covers all dexes: omit dex, or set it to ALL_DEXS")]
    Dex,
    #[error("No matching subscription found")]
    NotSubscribed,
    #[error("Already subscribed: {0}")]
    AlreadySubscribed(String),
    #[error("Too many subscriptions")]
    TooManySubscriptions,
    #[error("Subscription ended, since its agent is no longer approved: {0}")]
    Lapsed(String),
    #[error("Invalid request: a post needs an id and a request of type action")]
    Post,
    #[error("{}", .0.text())]
    Unanswered(#[from] upstream::Error),
}

pub fn error_frame(message: impl ToString) -> Frame {
    Frame::text(&json!({"channel": "error", "data": {"message": message.to_string()}}).to_string())
}
