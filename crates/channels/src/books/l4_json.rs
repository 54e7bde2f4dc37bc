//! The messages of `l4Book`, whose parts the other L4 channels use too.

use std::sync::Arc;

use hypergate_core::book::{BookCopy, Market};
use hypergate_core::events::{Diff, Status};
use hypergate_core::json::{put, put_array};
use hypergate_core::{Coin, Side, Stamp};

use crate::checksum::put_checksum;
use crate::message::{Frame, LazyFrame};

/// A little over the usual length of each, so that a message's buffer seldom has to grow.
pub const ORDER_BYTES: usize = 360;
pub const STATUS_BYTES: usize = 440;
pub const DIFF_BYTES: usize = 180;

/// Copies the book now, and leaves the encoding for later.
pub fn lazy_snapshot(market: &Market, stamp: Stamp, checksum: Option<u32>) -> Arc<LazyFrame> {
    LazyFrame::new(market.book.copy_bytes(), market.book.len() * ORDER_BYTES, || {
        let (coin, book) = (market.coin.clone(), market.book.copy());
        move || snapshot(&coin, stamp, &book, checksum)
    })
}

/// For a copy that has been taken.
pub fn lazy_snapshot_of(coin: &Coin, stamp: Stamp, book: &Arc<BookCopy>, checksum: Option<u32>) -> Arc<LazyFrame> {
    let (coin, book) = (coin.clone(), book.clone());
    LazyFrame::new(0, book.order_count() * ORDER_BYTES, || move || snapshot(&coin, stamp, &book, checksum))
}

pub fn snapshot(coin: &Coin, stamp: Stamp, book: &BookCopy, checksum: Option<u32>) -> Frame {
    Frame::build(200 + book.order_count() * ORDER_BYTES, |out| {
        put!(out, r#"{"channel":"l4Book","data":{"Snapshot":{"coin":"#, coin, r#","time":"#, stamp.time);
        put!(out, r#","block_height":"#, stamp.height, r#","levels":"#);
        put_orders(out, coin, book);
        put_checksum(out, checksum);
        put!(out, "}}}");
    })
}

/// Writes `[bids, asks]`.
pub fn put_orders(out: &mut Vec<u8>, coin: &Coin, book: &BookCopy) {
    put_array(out, Side::BOTH, |out, side| put_array(out, book.orders(side), |out, order| order.put(coin, out)));
}

/// `None` if there is nothing to tell.
pub fn updates<'a>(
    stamp: Stamp,
    statuses: impl Iterator<Item = &'a Status<'a>> + Clone,
    diffs: impl Iterator<Item = &'a Diff<'a>> + Clone,
    checksum: Option<u32>,
) -> Option<Frame> {
    let bytes = statuses.clone().count() * STATUS_BYTES + diffs.clone().count() * DIFF_BYTES;
    (bytes > 0).then(|| {
        Frame::build(200 + bytes, |out| {
            put!(out, r#"{"channel":"l4Book","data":{"Updates":{"time":"#, stamp.time);
            put!(out, r#","block_height":"#, stamp.height, r#","order_statuses":"#);
            put_array(out, statuses, put_status);
            put!(out, r#","book_diffs":"#);
            put_array(out, diffs, |out, diff| {
                put!(out, r#"{"user":"#, diff.user, r#","oid":"#, diff.oid, r#","px":"#, diff.px, r#","coin":"#);
                put!(out, diff.coin, r#","raw_book_diff":"#, diff.change, r#","side":"#, diff.side, "}");
            });
            put_checksum(out, checksum);
            put!(out, "}}}");
        })
    })
}

pub fn put_status(out: &mut Vec<u8>, status: &Status) {
    put!(out, r#"{"time":"#, status.time_and_user(), r#","status":"#, status.word(), r#","order":{"user":null"#);
    status.order.put_after_user(out);
    out.push(b'}');
}
