//! GoldRush's message for fills: `[trader, fill]` pairs, with no `data` around them.

use hypergate_core::events::Fill;
use hypergate_core::json::{put, put_array};

use crate::aggregate::merge_fills;
use crate::message::Messages;

/// Sends nothing if there are no fills.
pub fn send<'a>(
    out: &mut Messages,
    channel: &str,
    fills: impl Iterator<Item = &'a Fill<'a>> + Clone,
    aggregates: bool,
) {
    let bytes: usize = fills.clone().map(|fill| fill.json.len() + 48).sum();
    if bytes == 0 {
        return;
    }
    out.event(64 + bytes, |out| {
        put!(out, r#"{"channel":""#, channel, r#"","fills":"#);
        if aggregates {
            let parsed = fills.filter_map(|fill| Some((fill.user, serde_json::from_str(fill.json).ok()?)));
            put_array(out, merge_fills(parsed), |out, (user, fill)| put!(out, "[", user, ",", fill, "]"));
        } else {
            put_array(out, fills, |out, fill| put!(out, "[", fill.user, ",", fill.json, "]"));
        }
    });
}
