//! A TWAP order's change of status.

use serde::Deserialize;
use serde_json::{Value, json};

use crate::values::{Address, Millis, parse_time};

/// One element of `node_twap_statuses`.
pub struct TwapStatus {
    /// The TWAP's owner.
    pub user: Address,
    /// The TWAP's id.
    pub id: u64,
    /// When the status changed.
    pub time: Millis,
    /// The TWAP's terms and progress, as the node wrote them, and [completed](Self::complete_state).
    pub state: Value,
    /// As the API spells it: `{"status":…}`, and an error's `description`.
    pub status: Value,
}

impl TwapStatus {
    /// Reads one element of `node_twap_statuses`.
    pub fn parse(event: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Fields {
            time: String,
            twap_id: u64,
            state: Value,
            status: Value,
        }
        let Fields { time, twap_id: id, mut state, status } = serde_json::from_str(event).ok()?;
        let status = match status.get("error") {
            Some(description) => json!({"status": "error", "description": description}),
            None => json!({"status": status}),
        };
        Self::complete_state(&mut state);
        let user = Address::parse(state["user"].as_str()?)?;
        Some(Self { user, id, time: parse_time(time.as_bytes())?, state, status })
    }

    /// Adds the keys that older nodes leave out, and that strict clients require.
    pub fn complete_state(state: &mut Value) {
        if let Some(state) = state.as_object_mut() {
            for key in ["trigger", "stopPx"] {
                state.entry(key).or_insert(Value::Null);
            }
        }
    }
}
