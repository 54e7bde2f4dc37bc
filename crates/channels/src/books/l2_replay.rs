//! Resumes an `l2BookDiff`. Past totals are not kept anywhere, so the missed blocks become one `Updates`: every level
//! that they touched, with its totals now.

use std::collections::BTreeSet;
use std::{iter, vec};

use hypergate_core::book::Level;
use hypergate_core::events::{self, Diff};
use hypergate_core::update::LevelChange;
use hypergate_core::{Block, Decimal, Past, Side, Stamp};
use hypergate_websocket::Close;

use super::l2_json::{self, LEVEL_BYTES};
use super::updates_json::updates;
use crate::channel::REPLAY_BYTES;
use crate::levels::BookLevels;
use crate::message::{Deferred, Frame};

#[derive(Clone, Copy)]
pub struct Options {
    pub is_wildcard: bool,
    pub checksum: bool,
}

/// A book as it is now, and what the missed blocks did to it.
struct Missed {
    book: BookLevels,
    added_orders: i64,
    touched: [BTreeSet<Decimal>; 2],
}

impl Missed {
    fn was_empty(&self) -> bool {
        let levels = Side::BOTH.into_iter().flat_map(|side| self.book.levels.side(side));
        levels.map(|level| i64::from(level.n)).sum::<i64>() == self.added_orders
    }

    fn changes(&self) -> Vec<LevelChange> {
        let mut changes = Vec::new();
        for side in Side::BOTH {
            let mut prices = Vec::from_iter(self.touched[side as usize].iter().copied());
            prices.sort_by(|&a, &b| side.best_first(a, b));
            let mut levels = self.book.levels.side(side).peekable();
            for px in prices {
                while levels.next_if(|level| side.best_first(level.px, px).is_lt()).is_some() {}
                let now = levels.next_if(|level| level.px == px).unwrap_or(Level::empty(px));
                changes.push(LevelChange { side, was: now, now });
            }
        }
        changes
    }
}

pub fn merged(mut blocks: Past<Block>, books: Vec<BookLevels>, stamp: Stamp, options: Options) -> Deferred {
    let mut books: Vec<_> =
        books.into_iter().map(|book| Missed { book, added_orders: 0, touched: Default::default() }).collect();
    books.sort_unstable_by(|a, b| a.book.coin.cmp(&b.book.coin));
    let mut frames: Option<vec::IntoIter<Frame>> = None;
    let steps = iter::from_fn(move || {
        if frames.is_none()
            && let Some(block) = blocks.next()
        {
            let noted = block.and_then(|block| note(&block, &mut books));
            return Some(noted.map(|()| None).map_err(|_| Close::REPLAY_FAILED));
        }
        let frame = frames.get_or_insert_with(|| encode(&books, stamp, options).into_iter()).next()?;
        Some(Ok(Some(frame)))
    });
    Deferred::new(REPLAY_BYTES, steps)
}

/// `books` are sorted by coin.
fn note(block: &Block, books: &mut [Missed]) -> Result<(), hypergate_core::Error> {
    for diff in events::parse::<Diff>(&block.diffs, &mut Vec::new())? {
        let Ok(place) = books.binary_search_by(|missed| missed.book.coin.json().cmp(diff.coin)) else { continue };
        books[place].added_orders += diff.change.added_orders();
        for side in Side::BOTH.into_iter().filter(|&side| diff.side.is_none_or(|own| own == side)) {
            books[place].touched[side as usize].insert(diff.px);
        }
    }
    Ok(())
}

fn encode(books: &[Missed], stamp: Stamp, Options { is_wildcard, checksum }: Options) -> Vec<Frame> {
    let touched = books.iter().filter(|missed| missed.touched.iter().any(|prices| !prices.is_empty()));
    let (new, known): (Vec<_>, Vec<_>) = touched.partition(|missed| is_wildcard && missed.was_empty());
    let snapshot = |Missed { book, .. }: &Missed| l2_json::snapshot(&book.coin, stamp, &book.levels, checksum);
    let mut frames: Vec<_> = new.into_iter().map(snapshot).collect();
    if !known.is_empty() {
        let capacity = known.iter().flat_map(|missed| &missed.touched).map(|prices| prices.len() * LEVEL_BYTES).sum();
        frames.push(updates("l2BookDiff", stamp, None, capacity, known, |out, missed| {
            let checksum = checksum.then(|| missed.book.levels.checksum());
            l2_json::put_entry(out, &missed.book.coin, &missed.changes(), checksum);
        }));
    }
    frames
}
