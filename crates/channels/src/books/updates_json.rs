//! What the channels share that send one `Updates` for a block, with an entry for each coin that changed.

use hypergate_core::json::{put, put_array};
use hypergate_core::update::{BookDiffs, CoinDiffs};
use hypergate_core::{Coin, Stamp};

use crate::coins::Coins;
use crate::message::Frame;

/// The covered coins whose levels the block changed, in the order of their numbers.
pub fn changed_levels<'a>(coins: &Coins, diffs: &'a BookDiffs) -> Vec<CoinDiffs<'a>> {
    let mut changed = coins.select(diffs.coins(), |coin| diffs.get(coin), |diffs| (diffs.coin(), diffs.number()));
    changed.retain(|diffs| diffs.levels_sequence().is_some());
    changed
}

/// `capacity` is about the size of the entries. The numbered channels have an `epoch`.
pub fn updates<T>(
    channel: &str,
    stamp: Stamp,
    epoch: Option<&str>,
    capacity: usize,
    entries: impl IntoIterator<Item = T>,
    put_entry: impl FnMut(&mut Vec<u8>, T),
) -> Frame {
    Frame::build(256 + capacity, |out| {
        put!(out, r#"{"channel":""#, channel, r#"","data":{"Updates":{"time":"#, stamp.time);
        put!(out, r#","block_height":"#, stamp.height);
        if let Some(epoch) = epoch {
            put!(out, r#","epoch":""#, epoch, r#"","cursor":""#, stamp.height, ":", stamp.time, "\"");
        }
        put!(out, r#","book_diffs":"#);
        put_array(out, entries, put_entry);
        put!(out, "}}}");
    })
}

/// The first keys of a numbered entry.
pub fn put_numbered_start(out: &mut Vec<u8>, coin: &Coin, seq: u64) {
    put!(out, r#"{"coin":"#, coin, r#","seq":"#, seq, r#","prev_seq":"#, seq.saturating_sub(1));
}

/// The keys of a numbered channel's `/info` snapshot, up to the value of `levels`.
pub fn snapshot_start(coin: &Coin, Stamp { height, time, .. }: Stamp, epoch: &str, seq: u64) -> Vec<u8> {
    let mut json = Vec::new();
    put!(&mut json, r#"{"coin":"#, coin, r#","time":"#, time, r#","height":"#, height);
    put!(&mut json, r#","epoch":""#, epoch, r#"","seq":"#, seq, r#","levels":"#);
    json
}
