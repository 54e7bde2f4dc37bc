//! The L4 checksums that anyone has asked for. They need the books' queues, so no hub could keep them.

use std::collections::BTreeMap;

use foldhash::HashMap;
use hypergate_core::book::{Books, Lease, Market};
use hypergate_core::update::BookOrders;
use hypergate_core::{Coin, Height};

use crate::checksum::QueueChecksum;

/// What takes a walk of whole books to start is kept for about a minute after its last subscriber, who may only be
/// reconnecting.
pub(super) const LINGER_BLOCKS: u64 = 1_000;

#[derive(Default)]
pub struct Checksums {
    kept: HashMap<Coin, Kept>,
    swept_at: Height,
}

struct Kept {
    checksum: QueueChecksum,
    lease: Lease,
    /// Whether anyone has asked for it since the last sweep.
    was_asked_for: bool,
}

impl Checksums {
    /// The market's checksum, which is published with each block for as long as the lease is held.
    pub fn lease(&mut self, market: &Market) -> (u32, Lease) {
        let start = || Kept { checksum: QueueChecksum::of(&market.book), lease: Lease::default(), was_asked_for: true };
        let kept = self.kept.entry(market.coin.clone()).or_insert_with(start);
        kept.was_asked_for = true;
        (kept.checksum.sum, kept.lease.clone())
    }

    /// For a book that was replaced. Returns its new checksum, if one is kept.
    pub fn start_again(&mut self, market: &Market) -> Option<u32> {
        let kept = self.kept.get_mut(&market.coin)?;
        kept.checksum = QueueChecksum::of(&market.book);
        Some(kept.checksum.sum)
    }

    /// The checksums of the block's coins. `None` if none is kept.
    pub fn follow(&mut self, orders: &BookOrders, books: &Books) -> Option<BTreeMap<Coin, u32>> {
        if orders.stamp.height.abs_diff(self.swept_at) > LINGER_BLOCKS {
            self.swept_at = orders.stamp.height;
            self.kept.retain(|_, kept| std::mem::replace(&mut kept.was_asked_for, kept.lease.is_held()));
        }
        if self.kept.is_empty() {
            return None;
        }
        let sums = orders.coins().filter_map(|active| {
            let kept = self.kept.get_mut(active.coin())?;
            kept.checksum.follow(&books.get(active.coin())?.book, active.diffs());
            Some((active.coin().clone(), kept.checksum.sum))
        });
        Some(sums.collect())
    }
}
