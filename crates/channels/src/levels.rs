//! All price levels of one book at one block, in a form that threads can share.

use std::iter;
use std::sync::{Arc, LazyLock, OnceLock};

use hypergate_core::book::{Book, Level};
use hypergate_core::update::LevelChange;
use hypergate_core::{Coin, Side};

use crate::checksum;
use crate::memory::Counted;

/// A side's recent changes are folded into a new base once they are more than one in this many of its levels.
const LEVELS_PER_CHANGE: usize = 16;

/// Immutable. [`changed`](Self::changed) makes the next block's, and shares most of the memory with this one.
pub struct Levels {
    sides: [SideLevels; 2],
    checksum: OnceLock<u32>,
}

/// A large and seldom copied base, and the few levels that have changed since. Both are sorted best first.
#[derive(Clone)]
struct SideLevels {
    base: Arc<LevelList>,
    /// One with no orders hides the base's level at its price.
    recent: Option<Arc<LevelList>>,
}

struct LevelList {
    levels: Vec<Level>,
    _counted: Counted,
}

/// One coin's levels.
#[derive(Clone)]
pub struct BookLevels {
    pub coin: Coin,
    /// See [`Market::number`](hypergate_core::book::Market::number).
    pub number: u64,
    pub levels: Arc<Levels>,
    /// If so, it has no levels, and nothing may be said of it.
    pub is_stale: bool,
}

impl Levels {
    pub fn empty() -> Arc<Self> {
        static EMPTY: LazyLock<Arc<Levels>> = LazyLock::new(|| Arc::new(Levels::of(&Book::default())));
        EMPTY.clone()
    }

    pub fn of(book: &Book) -> Self {
        let side = |side| SideLevels { base: LevelList::new(book.levels(side).collect()), recent: None };
        Self { sides: Side::BOTH.map(side), checksum: OnceLock::new() }
    }

    /// `changes` are bids and then asks, best first.
    pub fn changed(&self, changes: &[LevelChange]) -> Self {
        let (bids, asks) = changes.split_at(changes.partition_point(|change| change.side == Side::Bid));
        let sides = [self.sides[0].changed(Side::Bid, bids), self.sides[1].changed(Side::Ask, asks)];
        Self { sides, checksum: OnceLock::new() }
    }

    /// Best first.
    pub fn side(&self, side: Side) -> impl Iterator<Item = Level> {
        let own = &self.sides[side as usize];
        overlay(side, &own.base.levels, own.recent().iter().copied()).filter(|level| level.n > 0)
    }

    pub fn best(&self, side: Side) -> Option<Level> {
        self.side(side).next()
    }

    pub fn is_empty(&self) -> bool {
        Side::BOTH.iter().all(|&side| self.best(side).is_none())
    }

    /// How many levels there are, or a few more.
    pub fn max_count(&self) -> usize {
        self.sides.iter().map(|side| side.base.levels.len() + side.recent().len()).sum()
    }

    /// Worked out on first use.
    pub fn checksum(&self) -> u32 {
        let all = || Side::BOTH.into_iter().flat_map(|side| self.side(side).map(move |level| (side, level)));
        *self.checksum.get_or_init(|| checksum::of_levels(all()))
    }
}

impl SideLevels {
    fn recent(&self) -> &[Level] {
        self.recent.as_ref().map_or(&[], |recent| &recent.levels)
    }

    fn changed(&self, side: Side, changes: &[LevelChange]) -> Self {
        if changes.is_empty() {
            return self.clone();
        }
        let mut recent = Vec::with_capacity(self.recent().len() + changes.len());
        recent.extend(overlay(side, self.recent(), changes.iter().map(|change| change.now)));
        if recent.len() * LEVELS_PER_CHANGE <= self.base.levels.len() {
            return Self { base: self.base.clone(), recent: Some(LevelList::new(recent)) };
        }
        let mut base = Vec::with_capacity(self.base.levels.len() + recent.len());
        base.extend(overlay(side, &self.base.levels, recent.into_iter()).filter(|level| level.n > 0));
        Self { base: LevelList::new(base), recent: None }
    }
}

impl LevelList {
    fn new(levels: Vec<Level>) -> Arc<Self> {
        let bytes = levels.capacity() * size_of::<Level>();
        Arc::new(Self { levels, _counted: Counted::new(bytes) })
    }
}

/// Merges two lists that are sorted best first. Where both have a price, the newer one's level wins.
fn overlay(side: Side, mut older: &[Level], newer: impl Iterator<Item = Level>) -> impl Iterator<Item = Level> {
    let mut newer = newer.peekable();
    iter::from_fn(move || {
        let Some((&old, rest)) = older.split_first() else { return newer.next() };
        let new = newer.next_if(|new| side.best_first(new.px, old.px).is_le());
        if new.is_none_or(|new| new.px == old.px) {
            older = rest;
        }
        new.or(Some(old))
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use hypergate_core::Decimal;

    use super::*;

    #[test]
    fn every_version_agrees_with_a_tree() {
        for (seed, side) in (0..10).zip(Side::BOTH.into_iter().cycle()) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut tree = BTreeMap::new();
            let mut versions = vec![(Levels::empty(), Vec::new())];
            for _ in 0..300 {
                let mut changes = Vec::new();
                for _ in 0..rng.usize(..8) {
                    let px = Decimal::parse(rng.u32(..400).to_string()).unwrap();
                    let now = Level { px, sz: px, n: rng.u32(..3) };
                    changes.push(LevelChange { side, was: now, now });
                }
                changes.sort_by(|a, b| side.best_first(a.now.px, b.now.px));
                changes.dedup_by_key(|change| change.now.px);
                tree.extend(changes.iter().map(|change| (change.now.px, change.now)));
                let mut expected: Vec<_> = tree.values().copied().filter(|level| level.n > 0).collect();
                expected.sort_by(|a, b| side.best_first(a.px, b.px));
                versions.push((Arc::new(versions.last().unwrap().0.changed(&changes)), expected));
            }
            for (levels, expected) in versions {
                assert_eq!(Vec::from_iter(levels.side(side)), expected, "seed {seed}");
            }
        }
    }
}
