//! The books at a moment that is too recent to be stored.

use hypergate_core::book::Books;
use hypergate_core::{Cause, Coin, Health, Height, History, Item, Stamp, Stream};

use super::When;
use super::books::{apply_blocks, with_complement};
use crate::Archive;
use crate::error::{Error, Result};
use crate::format::CHECKPOINTS;

/// If the archive ends further back than this, nobody is recording, and what lies between counts as missing.
pub const MAX_UNSTORED_BLOCKS: Height = 4_096;

impl Archive {
    /// One coin's book at any moment. `live` is a gateway's own past and its health, for the blocks since the last
    /// stored one.
    pub fn book_at(&self, when: When, coin: &Coin, live: Option<(&dyn History, &Health)>) -> Result<Books> {
        self.refresh_if_old()?;
        // The archive does not know of a fault in the blocks that it lacks, and one coin's diffs need not show it.
        let can_bridge = |&((_, health), start): &((_, &Health), Height)| {
            !when.is_after(health.stamp)
                && start > health.doubted_at
                && health.stamp.height.saturating_sub(start) <= MAX_UNSTORED_BLOCKS
        };
        let Some(((recent, health), start)) = live.zip(self.last_books_before(when)).filter(can_bridge) else {
            return self.books_at(self.book_height(when)?, Some(coin));
        };
        let through = if let When::Height(height) = when { height } else { health.stamp.height };
        let streams = Stream::BOOKS.map(|stream| {
            // The gateway has applied these blocks, so they are whole even if the files do not show it yet.
            let is_news = |item: &_| !matches!(item, Ok(Item::Gap(gap)) if gap.cause == Cause::Unwritten);
            recent.read(&[stream], start, through).filter(is_news).map(|item| item.map_err(Error::from))
        });
        apply_blocks(self.books_at(start, Some(coin))?, streams, when, Some(&with_complement(coin)))
    }

    /// Where to read on from, for a moment after the stored blocks. A checkpoint can be stored before its blocks are.
    fn last_books_before(&self, when: When) -> Option<Height> {
        let catalog = self.catalog();
        let ends = Stream::BOOKS.map(|stream| catalog.runs(stream).last().map_or_else(Stamp::default, |run| run.end()));
        let end = ends.into_iter().min_by_key(|end| end.height).filter(|&end| when.is_after(end))?;
        let checkpoint = catalog.entries(CHECKPOINTS).iter().rfind(|it| !when.is_before(it.span.end()))?;
        Some(checkpoint.span.through.max(end.height))
    }
}
