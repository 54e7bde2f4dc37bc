//! Resumes an `l2BookDiff`. The missed blocks become one `Updates`: every level that they touched, with its totals now.

use std::iter;

use hypergate_core::book::Level;
use hypergate_core::update::LevelChange;
use hypergate_core::{Side, Stamp};

use super::l2_json::{self, LEVEL_BYTES};
use super::updates_json::updates;
use crate::levels::BookLevels;
use crate::message::{Deferred, Frame};
use crate::touched::{Touched, TouchedPrices};

#[derive(Clone, Copy)]
pub struct Options {
    pub is_wildcard: bool,
    pub checksum: bool,
}

/// A book as it is now, and what the missed blocks did to it.
struct Missed {
    book: BookLevels,
    touched: TouchedPrices,
}

impl Missed {
    /// If so, a wildcard's client may never have heard of it.
    fn may_be_new(&self) -> bool {
        let is_touched = |side: Side, level: Level| self.touched[side as usize].contains(&level.px);
        Side::BOTH.into_iter().all(|side| self.book.levels.side(side).all(|level| is_touched(side, level)))
    }

    fn level_count(&self) -> usize {
        self.touched.iter().map(|prices| prices.len()).sum()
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

pub fn merged(
    mut touched: Touched,
    books: impl Iterator<Item = BookLevels>,
    stamp: Stamp,
    options: Options,
) -> Deferred {
    let missed = books.filter_map(|book| Some(Missed { touched: touched.0.remove(&book.coin)?, book }));
    let mut missed: Vec<_> = missed.collect();
    missed.sort_unstable_by(|a, b| a.book.coin.cmp(&b.book.coin));
    let bytes = missed.iter().map(Missed::level_count).sum::<usize>() * LEVEL_BYTES;
    Deferred::new(bytes, iter::once_with(move || encode(&missed, stamp, options)).flatten())
}

fn encode(books: &[Missed], stamp: Stamp, Options { is_wildcard, checksum }: Options) -> Vec<Frame> {
    let (new, known): (Vec<_>, Vec<_>) = books.iter().partition(|missed| is_wildcard && missed.may_be_new());
    let snapshot = |Missed { book, .. }: &Missed| l2_json::snapshot(&book.coin, stamp, &book.levels, checksum);
    let mut frames: Vec<_> = new.into_iter().map(snapshot).collect();
    if !known.is_empty() {
        let capacity = known.iter().map(|missed| missed.level_count() * LEVEL_BYTES).sum();
        frames.push(updates("l2BookDiff", stamp, None, capacity, known, |out, missed| {
            let checksum = checksum.then(|| missed.book.levels.checksum());
            l2_json::put_entry(out, &missed.book.coin, &missed.changes(), checksum);
        }));
    }
    frames
}
