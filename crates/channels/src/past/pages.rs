//! The pages that are being replayed.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use hypergate_core::{Gap, Height};

use super::lane::Lane;
use crate::error::Error;
use crate::publication::Publication;

/// Some blocks of one lane. The first who needs them loads them.
pub struct Page {
    pub after: Height,
    pub through: Height,
    pub contents: OnceLock<Result<Contents, Error>>,
    /// With the messages that were made of it.
    pub bytes: AtomicUsize,
}

#[derive(Default)]
pub struct Contents {
    /// Oldest first.
    pub publications: Vec<Arc<Publication>>,
    pub gaps: Vec<Gap>,
}

/// What a page takes even if it is empty.
const PAGE_BYTES: usize = 1 << 10;

pub struct Pages {
    /// By lane and start, each with the tick of its last use. No two overlap.
    pages: BTreeMap<(Lane, Height), (Arc<Page>, u64)>,
    ticks: u64,
    ticks_at_last_sweep: u64,
    max_bytes: usize,
}

impl Pages {
    pub fn new(max_bytes: usize) -> Self {
        Self { pages: BTreeMap::new(), ticks: 0, ticks_at_last_sweep: 0, max_bytes }
    }

    /// The page with the block after `height`. A new one lies within `bounds`, and is aligned so that others find it.
    pub fn get(&mut self, lane: Lane, height: Height, (lowest, highest): (Height, Height)) -> Arc<Page> {
        self.ticks += 1;
        let mut after = lowest.max(height - height % lane.page_blocks());
        if let Some((_, (page, used))) = self.pages.range_mut((lane, 0)..=(lane, height)).next_back() {
            if page.through > height {
                *used = self.ticks;
                return page.clone();
            }
            after = after.max(page.through);
        }
        let next = self
            .pages
            .range((lane, height)..=(lane, Height::MAX))
            .map(|(&(_, after), _)| after)
            .find(|&it| it > height);
        let through = (height + 1).next_multiple_of(lane.page_blocks()).min(highest).min(next.unwrap_or(Height::MAX));
        let page = Arc::new(Page { after, through, contents: OnceLock::new(), bytes: PAGE_BYTES.into() });
        self.pages.insert((lane, after), (page.clone(), self.ticks));
        page
    }

    /// Forgets the pages of this lane that reach above `height`.
    pub fn forget_above(&mut self, lane: Lane, height: Height) {
        self.pages.retain(|&(own, _), (page, _)| own != lane || page.through <= height);
    }

    /// Keeps to the bound, and forgets the pages that could not be loaded.
    pub fn trim(&mut self) {
        self.pages.retain(|_, (page, _)| !matches!(page.contents.get(), Some(Err(_))));
        let size = |page: &Page| page.bytes.load(Ordering::Relaxed);
        let mut newest_first: Vec<_> = self.pages.values().map(|(page, used)| (*used, size(page))).collect();
        newest_first.sort_unstable_by(|a, b| b.cmp(a));
        let mut total = 0;
        let is_too_much = |&&(_, bytes): &&(u64, usize)| {
            total += bytes;
            total > self.max_bytes
        };
        // One page stays, whatever its size, or it would be read again for each of its blocks.
        if let Some(&(newest_to_go, _)) = newest_first.iter().find(is_too_much) {
            self.pages.retain(|_, (_, used)| *used > newest_to_go || *used == self.ticks);
        }
    }

    /// Forgets the pages that nobody has used since the last sweep.
    pub fn sweep(&mut self) {
        let last = std::mem::replace(&mut self.ticks_at_last_sweep, self.ticks);
        self.pages.retain(|_, (_, used)| *used > last);
    }
}
