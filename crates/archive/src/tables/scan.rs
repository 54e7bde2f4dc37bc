//! Finds one user's or one coin's rows: in the tables, and then in the blocks that are not stored yet.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use hypergate_core::update::Update;
use hypergate_core::{Cause, Coin, Height, History, Item, Millis, Stamp, Stream};

use super::part::Part;
use super::{Row, Table, rows};
use crate::Archive;
use crate::error::{Error, Result};
use crate::format::{Entry, blocks_folder};
use crate::read::{MAX_UNSTORED_BLOCKS, narrow, with_complement};

/// The blocks that are not stored are read so many at a time, so that a query stops once it has enough.
const CHUNK_BLOCKS: usize = 128;

/// The first and the last millisecond.
pub type TimeRange = (Millis, Millis);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
}

pub struct Selection {
    pub table: Table,
    /// A user in lower case, or a coin.
    pub key: String,
    pub times: TimeRange,
    pub order: Order,
}

impl Selection {
    fn overlaps(&self, (from, to): TimeRange) -> bool {
        from <= self.times.1 && to >= self.times.0
    }

    fn arrange<T>(&self, mut items: Vec<T>) -> Vec<T> {
        if self.order == Order::NewestFirst {
            items.reverse();
        }
        items
    }
}

struct Scan<'a> {
    archive: &'a Archive,
    selection: &'a Selection,
    /// The tables are read up to this block.
    stored: Stamp,
    missing: Vec<TimeRange>,
    visit: &'a mut dyn FnMut(Row) -> ControlFlow<()>,
}

impl Archive {
    /// Gives `visit` the rows up to block `now`, until it has enough. Returns the times for which rows may be missing.
    ///
    /// `recent` is the live source's past. Without it, all blocks come from the archive.
    pub fn scan(
        &self,
        selection: &Selection,
        (recent, now): (Option<&dyn History>, Stamp),
        visit: &mut dyn FnMut(Row) -> ControlFlow<()>,
    ) -> Result<Vec<TimeRange>> {
        self.refresh_if_old()?;
        let stream = selection.table.stream();
        // A row of candles sums up a segment, so the one that `now` lies in must be read as blocks.
        let last =
            self.catalog().entries(&blocks_folder(stream)).iter().rfind(|it| it.span.through <= now.height).cloned();
        let stored = last.map_or_else(Stamp::default, |last| last.span.end());
        let mut scan = Scan { archive: self, selection, stored, missing: self.missing_times(stream, stored), visit };

        let recent = recent.unwrap_or(self);
        let _ = match selection.order {
            Order::OldestFirst if scan.tables()?.is_continue() => scan.blocks(recent, now),
            Order::NewestFirst if scan.blocks(recent, now).is_continue() => scan.tables()?,
            _ => Break(()),
        };
        let mut missing = scan.missing;
        missing.retain(|&range| selection.overlaps(range));
        missing.sort_unstable();
        Ok(missing)
    }

    /// The times of the gaps up to a block. One within a segment is given that segment's times.
    fn missing_times(&self, stream: Stream, through: Stamp) -> Vec<TimeRange> {
        let catalog = self.catalog();
        let folder = blocks_folder(stream);
        let around =
            |height: Height| catalog.overlapping(&folder, height.saturating_sub(1), height).first().map(|it| it.span);
        let times = catalog.gaps(stream, 0, through.height).into_iter().map(|gap| {
            let from = around(gap.after + 1).map(|span| span.from_time);
            let from = from.or_else(|| around(gap.after).map(|span| span.to_time + 1));
            let to = around(gap.last()).map(|span| span.to_time);
            let to = to.or_else(|| around(gap.before).map(|span| span.from_time.saturating_sub(1)));
            (from.unwrap_or(0), to.unwrap_or(through.time))
        });
        times.collect()
    }
}

impl Scan<'_> {
    fn give(&mut self, mut rows: Vec<Row>) -> ControlFlow<()> {
        rows.retain(|row| self.selection.overlaps((row.time, row.time)));
        self.selection.arrange(rows).into_iter().try_for_each(&mut *self.visit)
    }

    fn tables(&mut self) -> Result<ControlFlow<()>> {
        let folder = self.selection.table.folder();
        // The blocks that are left to read. Files may be merged meanwhile, so the next is looked up each time.
        let (mut after, mut through) = (0, self.stored.height);
        loop {
            let catalog = self.archive.catalog();
            let files = catalog.overlapping(&folder, after, through).iter();
            let mut files = files.filter(|it| self.selection.overlaps((it.span.from_time, it.span.to_time)));
            let is_forward = self.selection.order == Order::OldestFirst;
            let next = if is_forward { files.next() } else { files.next_back() }.cloned();
            drop(catalog);
            let Some(file) = next.filter(|_| after < through) else { return Ok(Continue(())) };

            match self.file(&file, (after, through)) {
                Ok(Continue(())) => {}
                Err(Error::Missing(_)) if self.was_replaced(&file)? => continue,
                Err(error) if error.is_loss() => {
                    tracing::warn!("{error}");
                    self.missing.push((file.span.from_time, file.span.to_time));
                }
                outcome => return outcome,
            }
            if is_forward { after = file.span.through } else { through = file.span.after }
        }
    }

    fn was_replaced(&self, file: &Entry) -> Result<bool> {
        self.archive.refresh()?;
        Ok(!self.archive.catalog().entries(file.folder()).iter().any(|kept| kept.name == file.name))
    }

    fn file(&mut self, file: &Arc<Entry>, (after, through): (Height, Height)) -> Result<ControlFlow<()>> {
        let (part, selection) = (Part::open(self.archive, file)?, self.selection);
        let groups = part.groups.iter().enumerate().filter(|(_, group)| {
            (&group.first_key..=&group.last_key).contains(&&selection.key)
                && selection.overlaps((group.from_time, group.to_time))
        });
        let mut has_given = false;
        for (at, _) in selection.arrange(groups.collect()) {
            let mut rows = match part.read(self.archive, at, Some(&selection.key)) {
                // Reading its successor would give some rows twice.
                Err(Error::Missing(name)) if has_given && self.was_replaced(file)? => {
                    return Err(Error::store(&name, "it was merged while it was read; ask again"));
                }
                rows => rows?,
            };
            rows.retain(|row| row.height > after && row.height <= through);
            has_given |= !rows.is_empty();
            if self.give(rows).is_break() {
                return Ok(Break(()));
            }
        }
        Ok(Continue(()))
    }

    fn blocks(&mut self, recent: &dyn History, now: Stamp) -> ControlFlow<()> {
        // A candle's row has the time at which its minute began.
        let reach = (self.stored.time.saturating_sub(60_000), Millis::MAX);
        if self.stored.height >= now.height || !self.selection.overlaps(reach) {
            return Continue(());
        }
        let stream = self.selection.table.stream();
        let start = recent.start(stream).unwrap_or(now.height);
        let after = self.stored.height.max(start).max(now.height.saturating_sub(MAX_UNSTORED_BLOCKS));
        if after > self.stored.height {
            let first = recent.stamp_after(stream, after).ok().flatten().filter(|first| first.height <= now.height);
            self.missing.push((self.stored.time, first.map_or(now.time, |first| first.time.saturating_sub(1))));
        }
        let starts = self.selection.arrange((after..now.height).step_by(CHUNK_BLOCKS).collect());
        starts.into_iter().try_for_each(|after| {
            let rows = self.chunk(recent, (after, now.height.min(after.saturating_add(CHUNK_BLOCKS as Height))), now);
            self.give(rows)
        })
    }

    fn chunk(&mut self, recent: &dyn History, (after, through): (Height, Height), now: Stamp) -> Vec<Row> {
        let Selection { table, key, .. } = self.selection;
        let names = with_complement(&Coin::named(key));
        let names: Vec<_> = names.iter().map(Coin::json).collect();

        let (mut found, mut time) = (Vec::new(), self.stored.time);
        // Set while a gap lasts: its last block, and the time before it.
        let mut gap: Option<(Height, Millis)> = None;
        for item in recent.read(&[table.stream()], after, through) {
            match item {
                Ok(Item::Gap(unwritten)) if unwritten.cause == Cause::Unwritten => {}
                Ok(Item::Gap(new)) => {
                    gap = Some(gap.map_or((new.last(), time), |(last, from)| (new.last().max(last), from)))
                }
                Ok(Item::Batch(batch)) => {
                    time = batch.stamp.time;
                    let ended = gap.take_if(|(last, _)| batch.stamp.height > *last);
                    self.missing.extend(ended.map(|(_, from)| (from, time.saturating_sub(1))));
                    let update = Update::of_events(&narrow(batch, &names));
                    let rows = update.iter().flat_map(|update| rows(*table, update));
                    found.extend(rows.filter(|row| row.key == *key));
                }
                Err(_) => {
                    gap.get_or_insert((through, time));
                    break;
                }
            }
        }
        self.missing.extend(gap.map(|(_, from)| (from, now.time)));
        found
    }
}
