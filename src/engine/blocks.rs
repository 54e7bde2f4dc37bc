//! The way of one block through the engine.

use super::run::Engine;
use crate::book::{ByCoin, Fault};
use crate::channels::{Event, Fills, Orders};
use crate::domain::{Batch, Block, Stamp, Stream};
use crate::events::{self, BadEvent, Diff, Fill, Status, TwapStatus};

#[derive(Debug, thiserror::Error)]
pub enum BlockFault {
    #[error(transparent)]
    Unreadable(#[from] BadEvent),
    #[error(transparent)]
    Conflict(#[from] Fault),
}

impl Engine {
    /// The node writes a block's diffs before its statuses. The wait between is time to warm the caches in.
    pub(super) fn prepare_for_block(&mut self) {
        if let Some(diffs) = self.source.peek_diffs() {
            self.books.warm(&events::parse(&diffs, &mut Vec::new()).unwrap_or_default());
        }
    }

    pub(super) fn take_block(&mut self, block: &Block) -> Result<(), BlockFault> {
        let taken = self.take_book_events(block);
        if taken.is_err() {
            // The statuses are still true for their users.
            self.take_batch(&Batch { stream: Stream::Statuses, stamp: block.stamp, events: block.statuses.clone() });
        }
        taken
    }

    /// Diffs alone decide the price levels, so those go out before the statuses, which are most of the bytes, are read.
    fn take_book_events(&mut self, block: &Block) -> Result<(), BlockFault> {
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
            self.members.flush();
        }
        self.take_statuses(block.stamp, &statuses);
        Ok(())
    }

    /// Takes what the optional streams have, and sends all that is staged. Gives whether they had anything.
    pub(super) fn take_optional(&mut self) -> bool {
        let mut took = false;
        while let Some(batch) = self.source.poll_optional() {
            self.take_batch(&batch);
            took = true;
        }
        self.take_misc();
        self.members.flush();
        took
    }

    pub(super) fn take_batch(&mut self, Batch { stream, stamp, events }: &Batch) {
        match stream {
            Stream::Fills => {
                let mut fills = Fill::parse_all(events);
                // An outcome market can trade before it has a book.
                fills.retain(|fill| self.books.list(fill.coin.json()).is_ok());
                let trades = self.half_trades.pair(stamp.height, &fills);
                self.members.publish(&Event::Fills(&Fills::new(*stamp, &fills, trades)), &self.books);
                self.health.lock().fills_height = Some(stamp.height);
                self.watchlist.touch(fills.iter().map(|fill| fill.user));
            }
            _ if events::is_empty(events) => {}
            Stream::Statuses => match events::parse(events, &mut Vec::new()) {
                Ok(statuses) => self.take_statuses(*stamp, &statuses),
                Err(error) => tracing::warn!("skipping the statuses of block {}: {error}", stamp.height),
            },
            Stream::Twaps => self.members.publish(&Event::Twaps(&TwapStatus::parse_all(events)), &self.books),
            Stream::Misc => {
                self.misc.push(events.clone());
                self.take_misc();
            }
            Stream::Diffs => {}
        }
    }

    fn take_statuses(&mut self, stamp: Stamp, statuses: &[Status]) {
        if stamp.height > self.statuses_height {
            self.statuses_height = stamp.height;
            self.members.publish(&Event::Statuses(stamp, statuses), &self.books);
            self.watchlist.touch(statuses.iter().filter(|status| !status.is_rejection()).filter_map(Status::user));
        }
    }

    fn take_misc(&mut self) {
        while let Some(misc) = self.misc.pop() {
            self.members.publish(&Event::Misc(&misc), &self.books);
            self.watchlist.touch_where(|user| misc.fundings.of(user).chain(misc.ledger.of(user)).next().is_some());
        }
    }
}
