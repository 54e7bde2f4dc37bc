//! Remembers the copies of books that subscribers still hold, so that the next joiner can share them.

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use hypergate_core::Coin;
use hypergate_core::book::Market;

use crate::levels::Levels;
use crate::message::SharedFrame;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SnapshotKind {
    Levels { checksum: bool },
    Orders { checksum: bool },
    Untriggered,
}

#[derive(Default)]
pub struct Copies(HashMap<Coin, CoinCopies>);

#[derive(Default)]
struct CoinCopies {
    levels: Weak<Levels>,
    /// The market's `levels_sequence` when they were copied.
    levels_sequence: u64,
    snapshots: Vec<(SnapshotKind, SharedFrame)>,
}

impl Copies {
    /// `None` if there is no current copy.
    pub fn levels(&self, market: &Market) -> Option<Arc<Levels>> {
        if market.depth().is_empty() {
            return Some(Levels::empty());
        }
        self.0.get(&market.coin).filter(|copies| copies.levels_sequence == market.levels_sequence)?.levels.upgrade()
    }

    pub fn copy_levels(&mut self, market: &Market) -> Arc<Levels> {
        let levels = Arc::new(Levels::of(market.depth()));
        let copies = self.0.entry(market.coin.clone()).or_default();
        copies.levels = Arc::downgrade(&levels);
        copies.levels_sequence = market.levels_sequence;
        levels
    }

    pub fn snapshot(&mut self, coin: &Coin, kind: SnapshotKind) -> &mut SharedFrame {
        let snapshots = &mut self.0.entry(coin.clone()).or_default().snapshots;
        match snapshots.iter().position(|(other, _)| *other == kind) {
            Some(at) => &mut snapshots[at].1,
            None => &mut snapshots.push_mut((kind, SharedFrame::default())).1,
        }
    }

    pub fn forget(&mut self, coin: &Coin) {
        self.0.remove(coin);
    }
}
