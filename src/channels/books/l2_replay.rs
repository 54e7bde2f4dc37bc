//! Resumes an `l2BookDiff`. Past totals are not kept anywhere, so the missed blocks become one `Updates`: every level
//! that they touched, with its totals now.

use std::collections::BTreeSet;
use std::{iter, vec};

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

pub fn merged(mut blocks: Replay<Block>, mut books: Vec<CurrentBook>, stamp: Stamp, is_wildcard: bool) -> Deferred {
    let weight = REPLAY_BYTES + books.iter().map(|book| book.levels.count() * size_of::<Level>()).sum::<usize>();
    books.sort_unstable_by(|a, b| a.coin.cmp(&b.coin));
    let mut frames: Option<vec::IntoIter<Frame>> = None;
    let steps = iter::from_fn(move || match frames.is_none().then(|| blocks.next()).flatten() {
        Some(block) => {
            Some(block.ok().and_then(|block| note(&block, &mut books)).map(|()| None).ok_or(Close::REPLAY_FAILED))
        }
        None => frames.get_or_insert_with(|| encode(&books, stamp, is_wildcard).into_iter()).next().map(Some).map(Ok),
    });
    Deferred::in_steps(weight, steps)
}

/// `books` are sorted by coin. `None` if the block cannot be read.
fn note(block: &Block, books: &mut [CurrentBook]) -> Option<()> {
    for diff in events::parse::<Diff>(&block.diffs, &mut Vec::new()).ok()? {
        let Ok(place) = books.binary_search_by(|book| book.coin.json().cmp(diff.coin)) else { continue };
        books[place].orders_before -= added_orders(diff.change);
        for side in Side::BOTH.into_iter().filter(|&side| diff.side.is_none_or(|own| own == side)) {
            books[place].touched[side as usize].insert(diff.px);
        }
    }
    Some(())
}

fn encode(books: &[CurrentBook], stamp: Stamp, is_wildcard: bool) -> Vec<Frame> {
    let (mut frames, mut entries) = (Vec::new(), Vec::new());
    for book in books.iter().filter(|book| book.touched.iter().any(|prices| !prices.is_empty())) {
        if is_wildcard && book.orders_before == 0 {
            frames.push(snapshot(&book.coin, stamp, &book.levels, book.checksum));
        } else {
            put_entry(entries.push_mut(Vec::new()), &book.coin, &book.touched_levels(), book.checksum);
        }
    }
    frames.extend((!entries.is_empty()).then(|| updates("l2BookDiff", stamp, None, &entries)));
    frames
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
