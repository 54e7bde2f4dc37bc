//! The last blocks, which a restart writes again.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::block::Block;

const MAX_BLOCKS: usize = 25;
const MAX_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct RecentBlocks(VecDeque<Arc<Block>>);

impl RecentBlocks {
    /// The newest block is always kept, since a crash leaves it unfinished.
    pub fn push(&mut self, block: Arc<Block>) {
        while self.0.len() >= MAX_BLOCKS || self.0.iter().map(|kept| kept.event_bytes()).sum::<usize>() > MAX_BYTES {
            self.0.pop_front();
        }
        self.0.push_back(block);
    }

    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Block> {
        self.0.iter().map(Arc::as_ref)
    }
}
