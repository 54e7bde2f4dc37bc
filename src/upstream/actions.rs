//! The little that the gateway reads of a signed action.

use hypergate_channels::protocol::is_shallow;
use serde_json::Value;

use super::error::Error;

/// Room for a batch of well over a thousand orders.
pub const MAX_ACTION_BYTES: usize = 256 << 10;
const BATCH_ENTRIES_PER_WEIGHT: usize = 40;

/// What Hyperliquid counts it as. Whether the action is any good is for the upstream to say.
pub fn weight(payload: &[u8]) -> Result<u64, Error> {
    if payload.len() > MAX_ACTION_BYTES {
        return Err(Error::TooLarge);
    }
    let request = is_shallow(payload).then(|| serde_json::from_slice::<Value>(payload).ok()).flatten();
    let request = request.filter(Value::is_object).ok_or(Error::Invalid)?;
    let fields = request["action"].as_object().into_iter().flat_map(|action| action.values());
    let batch = fields.filter_map(Value::as_array).map(Vec::len).max().unwrap_or(0);
    Ok(1 + (batch / BATCH_ENTRIES_PER_WEIGHT) as u64)
}
