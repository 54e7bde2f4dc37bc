//! Price levels as every L2 channel spells them, and the messages of `l2BookDiff`.

use hypergate_core::book::Level;
use hypergate_core::json::{put, put_array};
use hypergate_core::update::LevelChange;
use hypergate_core::{Coin, Side, Stamp};

use crate::checksum::put_checksum;
use crate::levels::Levels;
use crate::message::Frame;

/// A level's JSON is about this long.
pub const LEVEL_BYTES: usize = 48;

pub fn put_level(out: &mut Vec<u8>, level: Level) {
    if level.n == 0 {
        // Clients compare this very string to find a level that is gone.
        return put!(out, r#"{"px":"#, level.px, r#","sz":"0","n":0}"#);
    }
    put!(out, r#"{"px":"#, level.px, r#","sz":"#, level.sz, r#","n":"#, level.n, "}");
}

/// Writes `[bids, asks]`.
pub fn put_sides<I: IntoIterator<Item = Level>>(out: &mut Vec<u8>, levels: impl Fn(Side) -> I) {
    put_array(out, Side::BOTH, |out, side| put_array(out, levels(side), put_level));
}

/// Writes the changed levels as they are now, as `[bids, asks]`.
pub fn put_changes(out: &mut Vec<u8>, changes: &[LevelChange]) {
    put_sides(out, |side| changes.iter().filter(move |change| change.side == side).map(|change| change.now));
}

pub fn snapshot(coin: &Coin, stamp: Stamp, levels: &Levels, with_checksum: bool) -> Frame {
    Frame::build(160 + levels.max_count() * LEVEL_BYTES, |out| {
        put!(out, r#"{"channel":"l2BookDiff","data":{"Snapshot":{"coin":"#, coin, r#","time":"#, stamp.time);
        put!(out, r#","block_height":"#, stamp.height, r#","levels":"#);
        put_sides(out, |side| levels.side(side));
        put_checksum(out, with_checksum.then(|| levels.checksum()));
        put!(out, "}}}");
    })
}

/// One coin's entry in the `Updates` of `l2BookDiff`.
pub fn put_entry(out: &mut Vec<u8>, coin: &Coin, changes: &[LevelChange], checksum: Option<u32>) {
    put!(out, r#"{"coin":"#, coin, r#","levels":"#);
    put_changes(out, changes);
    put_checksum(out, checksum);
    out.push(b'}');
}
