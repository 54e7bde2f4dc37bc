//! Resumes an `l2BookDiff`. Past totals are not kept anywhere, so the missed blocks become one `Updates`: every level
//! that they touched, with its totals now.

use std::collections::BTreeSet;
use std::iter;

use foldhash::HashMap;

use super::bundles::updates;
use super::l2_book_diff::{put_entry, snapshot};
use super::level_json::Levels;
use crate::book::{Level, Market};
use crate::channels::REPLAY_BYTES;
use crate::domain::{Block, Coin, Decimal, Replay, Side, Stamp};
use crate::events::{self, Change, Diff};
use crate::fanout::{Deferred, Frame};
use crate::ws::Close;

pub struct CurrentBook {
    coin: Coin,
    levels: Levels,
    checksum: Option<u32>,
    /// The order count, worked back through the missed blocks.
    orders_before: i64,
    touched: [BTreeSet<Decimal>; 2],
}

impl CurrentBook {
    pub fn of(Market { coin, book, .. }: &Market, checksum: Option<u32>) -> Self {
        let (levels, orders_before) = (Levels::all(book), book.len() as i64);
        Self { coin: coin.clone(), levels, checksum, orders_before, touched: Default::default() }
    }

    fn touched_levels(&self) -> Levels {
        Levels(Side::BOTH.map(|side| {
            let all = &self.levels.0[side as usize];
            let find = |&px| {
                all.binary_search_by(|level| side.best_first(level.px, px)).map_or(Level::empty(px), |at| all[at])
            };
            let mut levels: Vec<_> = self.touched[side as usize].iter().map(find).collect();
            levels.sort_by(|a, b| side.best_first(a.px, b.px));
            levels
        }))
    }
}

pub fn merged(blocks: Replay<Block>, books: Vec<CurrentBook>, stamp: Stamp, is_wildcard: bool) -> Deferred {
    let weight = REPLAY_BYTES + books.iter().map(|book| book.levels.count() * size_of::<Level>()).sum::<usize>();
    let frames = iter::once_with(move || match merge(blocks, books, stamp, is_wildcard) {
        Some(frames) => frames.into_iter().map(Ok).collect(),
        None => vec![Err(Close::REPLAY_FAILED)],
    });
    Deferred::new(weight, frames.flatten())
}

fn merge(blocks: Replay<Block>, mut books: Vec<CurrentBook>, stamp: Stamp, is_wildcard: bool) -> Option<Vec<Frame>> {
    let places: HashMap<Coin, usize> = books.iter().map(|book| book.coin.clone()).zip(0..).collect();
    let mut respelled = Vec::new();
    for block in blocks {
        for diff in events::parse::<Diff>(&block.ok()?.diffs, &mut respelled).ok()? {
            let Some(book) = places.get(diff.coin).map(|&place| &mut books[place]) else { continue };
            book.orders_before -= added_orders(diff.change);
            for side in Side::BOTH.into_iter().filter(|&side| diff.side.is_none_or(|own| own == side)) {
                book.touched[side as usize].insert(diff.px);
            }
        }
    }
    let (mut frames, mut entries) = (Vec::new(), Vec::new());
    for book in books.iter().filter(|book| book.touched.iter().any(|prices| !prices.is_empty())) {
        if is_wildcard && book.orders_before == 0 {
            frames.push(snapshot(&book.coin, stamp, &book.levels, book.checksum));
        } else {
            put_entry(entries.push_mut(Vec::new()), &book.coin, &book.touched_levels(), book.checksum);
        }
    }
    frames.extend((!entries.is_empty()).then(|| updates("l2BookDiff", stamp, None, &entries)));
    Some(frames)
}

/// Whether a book that has this many orders after the changes had none before.
pub fn was_empty(orders: usize, changes: impl Iterator<Item = Change>) -> bool {
    changes.map(added_orders).sum::<i64>() == orders as i64
}

fn added_orders(change: Change) -> i64 {
    match change {
        Change::New { .. } => 1,
        Change::Update { .. } => 0,
        Change::Remove => -1,
    }
}
