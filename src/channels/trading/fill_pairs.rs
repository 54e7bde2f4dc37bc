//! GoldRush's message for fills: `[trader, fill]` pairs, with no `data` around them.

use super::resumable::put_height;
use crate::channels::accounts::aggregate::merge_fills;
use crate::domain::Height;
use crate::domain::json::{put, put_array};
use crate::events::Fill;
use crate::fanout::Frame;

pub fn message(channel: &str, fills: &[&Fill], aggregates: bool, height: Option<Height>) -> Frame {
    Frame::build(96 + fills.iter().map(|fill| fill.json.len() + 48).sum::<usize>(), |out| {
        put!(out, r#"{"channel":""#, channel, r#"","fills":"#);
        if aggregates {
            let parsed = fills.iter().filter_map(|fill| Some((fill.user, serde_json::from_str(fill.json).ok()?)));
            put_array(out, merge_fills(parsed), |out, (user, fill)| put!(out, "[", user, ",", fill, "]"));
        } else {
            put_array(out, fills, |out, fill| put!(out, "[", fill.user, ",", fill.json, "]"));
        }
        put_height(out, height);
        out.push(b'}');
    })
}
