//! What a block did to a book's levels, net of orders that came and went within it.

use super::level_json::Levels;
use crate::book::{Applied, Book, Books, ByCoin, CoinId, Level};
use crate::domain::Side;

pub struct LevelChange {
    pub side: Side,
    pub was: Level,
    pub now: Level,
}

/// Bids and then asks, best first.
pub fn level_changes<'a>(book: &Book, diffs: impl Iterator<Item = &'a Applied<'a>>) -> Vec<LevelChange> {
    let mut touched: Vec<_> = diffs.map(|applied| (applied.side, applied.was)).collect();
    touched.sort_by(|(side, a), (other, b)| side.cmp(other).then(side.best_first(a.px, b.px)));
    // A level's first diff saw it as it was before the block.
    touched.dedup_by_key(|(side, was)| (*side, was.px));
    let changes = touched.into_iter().map(|(side, was)| LevelChange { side, was, now: book.level(side, was.px) });
    changes.filter(|change| change.was != change.now).collect()
}

/// Sorted.
pub fn changed_coins(books: &Books, diffs: &ByCoin<Applied>) -> Vec<CoinId> {
    let has_changed = |&coin: &CoinId| {
        let book = &books[coin].book;
        let first_tells = diffs.of(coin).next().is_some_and(|first| book.level(first.side, first.was.px) != first.was);
        first_tells || !level_changes(book, diffs.of(coin)).is_empty()
    };
    diffs.coins().filter(has_changed).collect()
}

impl FromIterator<LevelChange> for Levels {
    fn from_iter<I: IntoIterator<Item = LevelChange>>(changes: I) -> Self {
        let mut levels = Self::default();
        changes.into_iter().for_each(|change| levels.0[change.side as usize].push(change.now));
        levels
    }
}
