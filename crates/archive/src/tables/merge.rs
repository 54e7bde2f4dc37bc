//! Makes a segment's table files, and merges small files into large ones, so that a query opens few.

use std::collections::VecDeque;
use std::sync::Arc;
use std::{iter, mem};

use hypergate_core::update::Update;
use hypergate_core::{Height, Millis};

use super::part::Part;
use super::{Candles, Row, Table, rows};
use crate::Archive;
use crate::archive::{Change, Draft};
use crate::error::Result;
use crate::format::segment::Segment;
use crate::format::{Entry, Span};

/// No more of a table's rows than this are sorted in memory.
const MAX_SORTED_BYTES: usize = 48 << 20;
/// So many files of one level make one of the next.
const FAN_IN: usize = 12;
const MAX_MERGED_BYTES: u64 = 512 << 20;
const DAY: Millis = 86_400_000;

/// A table's rows in the blocks above `after`.
struct Unsorted {
    table: Table,
    after: Height,
    rows: Vec<Row>,
    bytes: usize,
}

impl Unsorted {
    fn flush(&mut self, archive: &Archive, span: Span) -> Result<Option<Draft>> {
        let (mut rows, after) = (mem::take(&mut self.rows), mem::replace(&mut self.after, span.through));
        self.bytes = 0;
        rows.sort_by(|one, other| one.key.cmp(&other.key));
        let has_rows = !rows.is_empty();
        has_rows
            .then(|| Part::write(archive, self.table, (Span { after, ..span }, 0), rows.into_iter().map(Ok)))
            .transpose()
    }
}

/// One file's rows, a group at a time.
struct Cursor {
    part: Arc<Part>,
    next_group: usize,
    rows: VecDeque<Row>,
}

fn next_row(archive: &Archive, cursors: &mut [Cursor]) -> Result<Option<Row>> {
    for cursor in cursors.iter_mut().filter(|it| it.rows.is_empty() && it.next_group < it.part.groups.len()) {
        cursor.rows = cursor.part.read(archive, cursor.next_group, None)?.into();
        cursor.next_group += 1;
    }
    // Of equal keys the first is taken, which is the oldest.
    let heads = cursors.iter().enumerate().filter_map(|(at, cursor)| Some((&cursor.rows.front()?.key, at)));
    Ok(heads.min().map(|(_, at)| at).and_then(|at| cursors[at].rows.pop_front()))
}

/// Which files are merged. In this order, a row is rewritten only a few times, however many files wait.
#[derive(Clone, Copy)]
enum Pass {
    /// [`FAN_IN`] files of one level.
    Levels,
    /// All that is left of a day before the archive's last.
    PastDays,
}

/// Cuts neighbouring files into the longest sets that one merge may take. A file that is too large stands alone.
fn mergeable_sets<T>(mut files: &[T], bytes: impl Fn(&T) -> u64) -> impl Iterator<Item = &[T]> {
    iter::from_fn(move || {
        let mut total = 0u64;
        let fitting = files.iter().take(FAN_IN).take_while(|file| {
            total = total.saturating_add(bytes(file));
            total <= MAX_MERGED_BYTES
        });
        files.split_off(..fitting.count().max(1))
    })
}

impl Archive {
    pub(crate) fn derive_tables(&self, segment: &Segment) -> Result<Vec<Draft>> {
        let tables = Table::ALL.into_iter().filter(|table| table.stream() == segment.stream);
        let new = |table| Unsorted { table, after: segment.span.after, rows: Vec::new(), bytes: 0 };
        let (mut tables, mut drafts) = (Vec::from_iter(tables.map(new)), Vec::new());
        if tables.is_empty() {
            return Ok(drafts);
        }
        let mut candles = Candles::new(Candles::MINUTE);
        segment.for_each(|batch| {
            let Some(update) = Update::of_events(&batch) else { return Ok(()) };
            if let Update::Fills(fills) = &update {
                candles.follow(fills);
            }
            for unsorted in tables.iter_mut().filter(|unsorted| unsorted.table != Table::Candles) {
                let new = rows(unsorted.table, &update);
                unsorted.bytes +=
                    new.iter().map(|row| size_of::<Row>() + row.key.len() + row.event.len()).sum::<usize>();
                unsorted.rows.extend(new);
                if unsorted.bytes > MAX_SORTED_BYTES {
                    drafts.extend(unsorted.flush(self, Span { through: batch.stamp.height, ..segment.span })?);
                }
            }
            Ok(())
        })?;
        for mut unsorted in tables {
            if unsorted.table == Table::Candles {
                unsorted.rows = candles.take_before(Millis::MAX);
            }
            drafts.extend(unsorted.flush(self, segment.span)?);
        }
        Ok(drafts)
    }

    /// Merges until no table has files to merge, or `should_stop`.
    pub(crate) fn merge_tables(&self, should_stop: &dyn Fn() -> bool) -> Result<()> {
        for (table, pass) in Table::ALL.into_iter().flat_map(|table| [(table, Pass::Levels), (table, Pass::PastDays)]) {
            let mut after = 0;
            while let Some(files) = self.files_to_merge(table, pass, after).filter(|_| !should_stop()) {
                match self.merge(table, &files) {
                    // A damaged file must not keep the later ones from being merged.
                    Err(error) if error.is_loss() => after = files.last().map_or(Height::MAX, |it| it.span.through),
                    outcome => outcome?,
                }
            }
        }
        Ok(())
    }

    fn files_to_merge(&self, table: Table, pass: Pass, after: Height) -> Option<Vec<Arc<Entry>>> {
        let catalog = self.catalog();
        let day = |entry: &Entry| entry.span.from_time / DAY;
        let files = catalog.overlapping(&table.folder(), after, Height::MAX);
        let today = day(files.last()?);
        // Blocks that are imported later must find no file across their place.
        let are_neighbours = |one: &Arc<Entry>, next: &Arc<Entry>| {
            let is_alike = match pass {
                Pass::Levels => one.level == next.level,
                Pass::PastDays => day(one) < today,
            };
            let are_adjacent = || catalog.uncovered(table.stream(), one.span.through, next.span.after).is_empty();
            is_alike && day(one) == day(next) && are_adjacent()
        };
        let least = match pass {
            Pass::Levels => FAN_IN,
            Pass::PastDays => 2,
        };
        let mut sets = files.chunk_by(are_neighbours).flat_map(|run| mergeable_sets(run, |entry| entry.bytes));
        sets.find(|set| set.len() >= least).map(<[_]>::to_vec)
    }

    fn merge(&self, table: Table, files: &[Arc<Entry>]) -> Result<()> {
        let Some(span) = files.iter().map(|entry| entry.span).reduce(Span::join) else { return Ok(()) };
        let level = files.iter().map(|entry| entry.level.saturating_add(1)).max().unwrap_or(0);
        let open = |entry| Ok(Cursor { part: Part::open(self, entry)?, next_group: 0, rows: VecDeque::new() });
        let mut cursors = files.iter().map(open).collect::<Result<Vec<_>>>()?;
        let merged =
            Part::write(self, table, (span, level), iter::from_fn(|| next_row(self, &mut cursors).transpose()))?;

        let remove = files.iter().map(|entry| entry.name.clone()).collect();
        let change = Change { add: vec![merged], remove, losses: Vec::new() };
        let committed = self.commit(&change, |catalog| {
            let now = catalog.overlapping(&table.folder(), span.after, span.through);
            now.iter().map(|entry| &entry.name).eq(&change.remove)
        });
        committed.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Place;

    /// Five keys, with so many rows that each has several pages, and most lie across two groups.
    fn block_rows(height: Height, time: Millis) -> impl Iterator<Item = Row> {
        (0..500).map(move |at| Row {
            key: format!("key {}", at / 100),
            time,
            height,
            event: format!("[{height},{at}]"),
        })
    }

    #[test]
    fn a_past_day_becomes_one_file_in_two_steps_with_each_keys_rows_in_order() {
        let folder = tempfile::tempdir().unwrap();
        let archive = Archive::create(&Place::new(folder.path().into()).unwrap()).unwrap();
        let time_of = |height| if height <= 40 { height } else { DAY + height };
        for height in 1..=42 {
            let time = time_of(height);
            let span = Span { after: height - 1, through: height, from_time: time, to_time: time };
            let file = Part::write(&archive, Table::Ledger, (span, 0), block_rows(height, time).map(Ok)).unwrap();
            archive.commit(&Change { add: vec![file], remove: Vec::new(), losses: Vec::new() }, |_| true).unwrap();
        }
        archive.merge_tables(&|| false).unwrap();

        let files = archive.catalog().entries(&Table::Ledger.folder()).to_vec();
        assert_eq!(Vec::from_iter(files.iter().map(|it| (it.span.through, it.level))), [(40, 2), (41, 0), (42, 0)]);
        let day = Part::open(&archive, &files[0]).unwrap();
        for key in ["key", "key 0", "key 2", "key 25", "key 4", "key 5"] {
            let found = (0..day.groups.len()).flat_map(|at| day.read(&archive, at, Some(key)).unwrap());
            let written = (1..=40).flat_map(|height| block_rows(height, height));
            assert!(found.eq(written.filter(|row| row.key == key)), "{key}");
        }
    }

    fn lengths(megabytes: &[u64]) -> Vec<usize> {
        mergeable_sets(megabytes, |size| size << 20).map(<[_]>::len).collect()
    }

    #[test]
    fn a_large_file_does_not_keep_the_small_ones_after_it_apart() {
        assert_eq!(lengths(&[[420].as_slice(), &[12; 13]].concat()), [8, 6]);
        assert_eq!(lengths(&[600, 1, 1, 511, 2]), [1, 2, 1, 1]);
        assert_eq!(lengths(&[1; 25]), [12, 12, 1]);
    }
}
