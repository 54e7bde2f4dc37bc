//! The way of one block through the engine.

use super::run::Engine;
use crate::book::{ByCoin, Fault};
use crate::channels::{Event, Orders};
use crate::domain::{Batch, Block};
use crate::events::{self, BadEvent, Diff, Status};

#[derive(Debug, thiserror::Error)]
pub enum BlockFault {
    #[error(transparent)]
    Unreadable(#[from] BadEvent),
    #[error(transparent)]
    Conflict(#[from] Fault),
}

impl Engine {
    /// Diffs alone decide the price levels, so those go out before the statuses, which are most of the bytes, are read.
    pub(super) fn take_block(&mut self, block: &Block) -> Result<(), BlockFault> {
        let (mut respelled_diffs, mut respelled_statuses) = Default::default();
        let mut diffs: Vec<Diff> = events::parse(&block.diffs, &mut respelled_diffs)?;
        if diffs.iter().any(Diff::is_new_without_side) {
            Diff::take_sides(&mut diffs, &events::parse(&block.statuses, &mut Vec::new())?);
        }
        let applied = self.books.apply(block.stamp, &diffs)?;
        let diffs = ByCoin::new(applied.iter().map(|applied| (applied.coin, applied)));
        if self.is_live {
            self.published = block.stamp.height;
            self.members.publish(&Event::Tops(&diffs), &self.books);
            self.members.flush();
            self.members.publish(&Event::Levels(&diffs), &self.books);
        }
        self.take_optional();

        let statuses: Vec<Status> = events::parse(&block.statuses, &mut respelled_statuses)?;
        let described = self.books.describe(&applied, &statuses)?;
        if self.is_live {
            let by_coin = ByCoin::new(described.coins.iter().copied().zip(&statuses));
            let orders = Orders { diffs: &diffs, statuses: &by_coin, untriggered: &described.untriggered };
            self.members.publish(&Event::Orders(&orders), &self.books);
        }
        Ok(())
    }

    /// Takes what the optional streams have, and sends all that is staged. Gives whether they had anything.
    pub(super) fn take_optional(&mut self) -> bool {
        let mut took = false;
        while let Some(batch) = self.source.poll_optional() {
            self.take_batch(&batch);
            took = true;
        }
        self.members.flush();
        took
    }

    pub(super) fn take_batch(&mut self, _batch: &Batch) {}
}
