//! `mempool`: signed actions that no block holds yet. It does not pass the book thread, and so is no `Channel`.

use hypergate_core::Coin;
use hypergate_core::events::Transaction;
use hypergate_core::json::{put, put_array};
use serde_json::Value;

use crate::coins::{Coins, MarketTypes};
use crate::error::Error;
use crate::message::Frame;
use crate::protocol::{Subscription, refuse_stray_filters};
use crate::status::millis;

/// The coins that a subscription names, as a sorted set. With none, it has all actions.
pub fn parse_coins(subscription: &Subscription) -> Result<Vec<Coin>, Error> {
    refuse_stray_filters(subscription, &["coin", "coins"])?;
    if let Some(since) = subscription.since()? {
        return Err(Error::unavailable(format!("{since} cannot be honoured, since the mempool has no blocks")));
    }
    Ok(match Coins::parse(subscription, MarketTypes::ALL)? {
        Coins::Named(coins) => coins,
        Coins::Wildcard(_) => Vec::new(),
    })
}

/// With the actions that name any of these sorted assets, or with all if there are none. `None` if no action is left.
pub fn message(transaction: &Transaction, assets: &[u64]) -> Option<Frame> {
    let actions: Vec<_> = match assets {
        [] => transaction.actions.iter().collect(),
        _ => transaction.actions_on(|asset| assets.binary_search(&asset).is_ok()).collect(),
    };
    let bytes: usize = actions.iter().map(|action| action.len() + 1).sum();
    (bytes > 0).then(|| {
        Frame::build(200 + bytes, |out| {
            put!(out, r#"{"channel":"mempool","data":{"node_time":"#, Value::from(millis(transaction.node_time)));
            put!(out, r#","tx_hash":"#, transaction.hash[..], r#","actions":"#);
            put_array(out, actions, |out, action| put!(out, action[..]));
            put!(out, "}}");
        })
    })
}
