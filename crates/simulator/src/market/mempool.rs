//! The `mempool_txs`: the signed actions that some of a block's orders and cancels came from.

use serde_json::{Value, json};

use super::Market;
use crate::block::{Block, Stream, format_time};
use crate::json::{Hex, scramble, unquoted};

/// So many of a block's statuses are looked at.
const MAX_ACTIONS: usize = 16;

impl Market {
    /// The line that a node writes before the block that was made last. `None` if that has no order and no cancel.
    pub fn mempool_line(&self, block: &Block) -> Option<Vec<u8>> {
        let hex = |number: u64| unquoted(&Hex::hash(scramble(block.height).wrapping_add(number)));
        let statuses = block.events(Stream::OrderStatuses).take(MAX_ACTIONS);
        let actions = statuses.filter_map(|status| self.action_behind(&serde_json::from_slice(status).ok()?));
        let signed = actions.zip(1..).map(|(action, number)| {
            let signature = json!({"r": hex(2 * number), "s": hex(2 * number + 1), "v": 27});
            json!({"signature": signature, "action": action, "nonce": block.time_ms})
        });
        let signed: Vec<_> = signed.collect();
        let line = json!([format_time(block.time_ms, 0), {"tx_hash": hex(0), "signed_actions": signed}]);
        (!signed.is_empty()).then(|| format!("{line}\n").into_bytes())
    }

    fn action_behind(&self, status: &Value) -> Option<Value> {
        let order = &status["order"];
        let asset = self.asset_of(order["coin"].as_str()?)?;
        match status["status"].as_str()? {
            "canceled" => Some(json!({"type": "cancel", "cancels": [{"a": asset, "o": order["oid"]}]})),
            "open" if order["isTrigger"] == false => {
                let request = json!({
                    "a": asset, "b": order["side"] == "B", "p": order["limitPx"], "s": order["origSz"],
                    "r": order["reduceOnly"], "t": {"limit": {"tif": order["tif"]}},
                });
                Some(json!({"type": "order", "orders": [request], "grouping": "na"}))
            }
            _ => None,
        }
    }
}
