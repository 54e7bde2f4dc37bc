//! What a block's diffs did to the books.

use super::groups::Groups;
use super::parsed::ParsedDiffs;
use crate::book::{Book, Books, Effect, Level, MarketIndex};
use crate::events::Diff;
use crate::values::{Batch, Coin, Side, Stamp};

/// A past block's diffs as the node wrote them, with no book at hand.
pub struct PastDiffs {
    /// Their block.
    pub stamp: Stamp,
    diffs: ParsedDiffs,
}

impl PastDiffs {
    /// `None` if any diff cannot be read.
    pub fn parse(batch: &Batch) -> Option<Self> {
        let (diffs, unreadable) = ParsedDiffs::parse(&batch.events);
        unreadable.is_empty().then_some(Self { stamp: batch.stamp, diffs })
    }

    /// In the node's order.
    pub fn all(&self) -> &[Diff<'_>] {
        self.diffs.borrow_dependent()
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        self.diffs.borrow_owner().len() + size_of_val(self.all())
    }
}

/// A block's diffs, after they were applied.
pub struct BookDiffs {
    /// Their block.
    pub stamp: Stamp,
    diffs: ParsedDiffs,
    /// One for each diff, and then those in the merged books of outcomes.
    effects: Vec<(MarketIndex, Effect)>,
    /// Sorted by coin.
    coins: Vec<Changed>,
}

/// One coin that has diffs, or is the other coin of an outcome that has, as its market stood after them.
struct Changed {
    coin: Coin,
    index: MarketIndex,
    number: u64,
    levels_sequence: Option<u64>,
    was_empty: bool,
    /// Where its effects are among the block's.
    positions: Box<[u32]>,
}

/// One coin's part of a [`BookDiffs`].
#[derive(Clone, Copy)]
pub struct CoinDiffs<'a> {
    all: &'a BookDiffs,
    changed: &'a Changed,
}

/// What a block did to one price level. A level with no orders is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LevelChange {
    /// The level's side.
    pub side: Side,
    /// The level before the block.
    pub was: Level,
    /// The level after it.
    pub now: Level,
}

impl BookDiffs {
    /// Also counts the block in each changed market's sequence.
    pub(crate) fn new(diffs: ParsedDiffs, effects: Vec<(MarketIndex, Effect)>, books: &mut Books) -> Self {
        let by_market = Groups::new(effects.iter().map(|&(index, _)| Some(index)));
        let mut coins = Vec::new();
        for (&index, positions) in by_market.iter() {
            let market = books.market_mut(index);
            if market.is_stale {
                continue;
            }
            let changes_levels = changes_levels(&effects, positions);
            market.levels_sequence += u64::from(changes_levels);
            coins.push(Changed {
                coin: market.coin.clone(),
                index,
                number: market.number,
                levels_sequence: changes_levels.then_some(market.levels_sequence),
                was_empty: was_empty(market.depth(), &effects, positions),
                positions: positions.into(),
            });
        }
        coins.sort_unstable_by(|a, b| a.coin.cmp(&b.coin));
        Self { stamp: books.stamp, diffs, effects, coins }
    }

    /// All of the block's diffs, in the node's order. Those of stale coins are only here.
    pub fn all(&self) -> &[Diff<'_>] {
        self.diffs.borrow_dependent()
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        self.diffs.borrow_owner().len() + size_of_val(self.all()) + size_of_val(&self.effects[..])
    }

    /// The coins that have diffs, sorted by name.
    pub fn coins(&self) -> impl ExactSizeIterator<Item = CoinDiffs<'_>> {
        self.coins.iter().map(|changed| CoinDiffs { all: self, changed })
    }

    /// `None` if the coin has no diffs.
    pub fn get(&self, coin: &Coin) -> Option<CoinDiffs<'_>> {
        self.first_from(coin).filter(|found| found.coin() == coin)
    }

    /// The first coin with diffs that does not sort before `from`.
    pub fn first_from(&self, from: &Coin) -> Option<CoinDiffs<'_>> {
        let changed = self.coins.get(self.coins.partition_point(|changed| changed.coin < *from))?;
        Some(CoinDiffs { all: self, changed })
    }

    /// The text of all but the first `count`.
    pub(crate) fn text_from(&self, count: usize) -> Vec<u8> {
        self.diffs.text_from(count)
    }

    pub(super) fn markets(&self) -> impl Iterator<Item = MarketIndex> {
        self.coins().filter(|coin| coin.diffs().len() > 0).map(|coin| coin.changed.index)
    }
}

impl<'a> CoinDiffs<'a> {
    /// The coin.
    pub fn coin(self) -> &'a Coin {
        &self.changed.coin
    }

    /// See [`Market::number`](crate::book::Market::number).
    pub fn number(self) -> u64 {
        self.changed.number
    }

    /// The market's [`levels_sequence`](crate::book::Market::levels_sequence) with this block in it. `None` if the
    /// diffs cancel out, so that every level is as it was.
    pub fn levels_sequence(self) -> Option<u64> {
        self.changed.levels_sequence
    }

    /// The coin's diffs in the node's order, each with its side and its size before an update filled in.
    pub fn diffs(self) -> impl ExactSizeIterator<Item = &'a Diff<'a>> + Clone {
        let (all, positions) = (self.all.all(), &self.changed.positions);
        positions[..positions.partition_point(|&at| (at as usize) < all.len())].iter().map(|&at| &all[at as usize])
    }

    /// The levels that differ from before the block: bids and then asks, best first.
    pub fn level_changes(self) -> Vec<LevelChange> {
        level_changes(&self.all.effects, &self.changed.positions)
    }

    /// Whether the book had no levels before the block.
    pub fn was_empty(self) -> bool {
        self.changed.was_empty
    }
}

/// One coin's effects. A diff of an outcome has an empty one, which says nothing of the merged book's level.
fn own_effects(effects: &[(MarketIndex, Effect)], positions: &[u32]) -> impl DoubleEndedIterator<Item = Effect> {
    positions.iter().map(|&at| effects[at as usize].1).filter(|effect| effect.was != effect.now)
}

fn level_changes(effects: &[(MarketIndex, Effect)], positions: &[u32]) -> Vec<LevelChange> {
    let own = own_effects(effects, positions);
    let mut changes: Vec<_> = own.map(|Effect { side, was, now }| LevelChange { side, was, now }).collect();
    // The sort is stable, so a level's first diff has its state before the block, and its last diff the state after.
    changes.sort_by(|a, b| a.side.cmp(&b.side).then(a.side.best_first(a.was.px, b.was.px)));
    changes.dedup_by(|later, first| {
        let is_same_level = (later.side, later.was.px) == (first.side, first.was.px);
        if is_same_level {
            first.now = later.now;
        }
        is_same_level
    });
    changes.retain(|change| change.was != change.now);
    changes
}

fn changes_levels(effects: &[(MarketIndex, Effect)], positions: &[u32]) -> bool {
    // The first diff's level nearly always settles it, with no sorting.
    let mut own = own_effects(effects, positions);
    let Some(first) = own.next() else { return false };
    let last = own.rfind(|effect| (effect.side, effect.was.px) == (first.side, first.was.px)).unwrap_or(first);
    first.was != last.now || !level_changes(effects, positions).is_empty()
}

/// Whether the block added every order that the book has now. It stops at the first one too many.
fn was_empty(book: &Book, effects: &[(MarketIndex, Effect)], positions: &[u32]) -> bool {
    let own = own_effects(effects, positions);
    let added: i64 = own.map(|effect| i64::from(effect.now.n) - i64::from(effect.was.n)).sum();
    let mut levels = Side::BOTH.into_iter().flat_map(|side| book.levels(side));
    added >= 0
        && levels.try_fold(added, |left, level| Some(left - i64::from(level.n)).filter(|&left| left >= 0)) == Some(0)
}
