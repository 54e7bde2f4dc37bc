//! A book's checksum: the sum, modulo 2^32, of the CRC-32 of a short text for each price level.
//!
//! A sum has no order, so both sides can keep it current by redoing only the levels that a block touched.

use foldhash::HashMap;
use hypergate_core::book::{Book, Level};
use hypergate_core::events::Diff;
use hypergate_core::json::put;
use hypergate_core::update::LevelChange;
use hypergate_core::{Decimal, Side};

/// Of `B:79242.0:1.5:3`, for a level's side, price, size and order count. A level that is gone counts nothing.
fn of_totals(side: Side, level: Level, text: &mut Vec<u8>) -> u32 {
    if level.n == 0 {
        return 0;
    }
    start(side, level.px, text);
    text.push(b':');
    level.sz.put_unquoted(text);
    put!(text, ":", level.n);
    crc32fast::hash(text)
}

/// Of `B:79242.0:11:1.0:12:0.5`, for a level's side and price, and each order's oid and size in queue order.
fn of_queue(book: &Book, side: Side, px: Decimal, text: &mut Vec<u8>) -> u32 {
    start(side, px, text);
    let head = text.len();
    for order in book.queue(side, px) {
        put!(text, ":", order.oid, ":");
        order.sz.put_unquoted(text);
    }
    if text.len() == head { 0 } else { crc32fast::hash(text) }
}

fn start(side: Side, px: Decimal, text: &mut Vec<u8>) {
    text.clear();
    put!(text, side.letter(), ":");
    px.put_unquoted(text);
}

/// The checksum of an L2 book.
pub fn of_levels(levels: impl Iterator<Item = (Side, Level)>) -> u32 {
    let mut text = Vec::new();
    levels.fold(0, |sum, (side, level)| sum.wrapping_add(of_totals(side, level, &mut text)))
}

/// What a block adds to the checksum of an L2 book.
pub fn of_changes(changes: &[LevelChange]) -> u32 {
    let was = of_levels(changes.iter().map(|change| (change.side, change.was)));
    of_levels(changes.iter().map(|change| (change.side, change.now))).wrapping_sub(was)
}

/// The checksum of an L4 book.
#[derive(Default)]
pub struct QueueChecksum {
    levels: HashMap<(Side, Decimal), u32>,
    pub sum: u32,
    text: Vec<u8>,
}

impl QueueChecksum {
    pub fn of(book: &Book) -> Self {
        let mut checksum = Self::default();
        for side in Side::BOTH {
            book.prices(side).for_each(|px| checksum.redo(book, side, px));
        }
        checksum
    }

    /// Takes diffs that have been applied to `book`.
    pub fn follow<'a>(&mut self, book: &Book, diffs: impl Iterator<Item = &'a Diff<'a>>) {
        let mut touched: Vec<_> = diffs.filter_map(|diff| Some((diff.side?, diff.px))).collect();
        touched.sort_unstable();
        touched.dedup();
        touched.into_iter().for_each(|(side, px)| self.redo(book, side, px));
    }

    fn redo(&mut self, book: &Book, side: Side, px: Decimal) {
        let now = of_queue(book, side, px, &mut self.text);
        let before = if now == 0 { self.levels.remove(&(side, px)) } else { self.levels.insert((side, px), now) };
        self.sum = self.sum.wrapping_sub(before.unwrap_or(0)).wrapping_add(now);
    }
}

/// Writes the last key of a message that has a checksum.
pub fn put_checksum(out: &mut Vec<u8>, checksum: Option<u32>) {
    if let Some(checksum) = checksum {
        put!(out, r#","checksum":"#, checksum);
    }
}
