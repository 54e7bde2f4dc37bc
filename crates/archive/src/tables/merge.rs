//! Makes a segment's table files, and merges small files into large ones, so that a query opens few.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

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
        for table in Table::ALL {
            let mut after = 0;
            while let Some(files) = self.files_to_merge(table, after).filter(|_| !should_stop()) {
                match self.merge(table, &files) {
                    // A damaged file must not keep the later ones from being merged.
                    Err(error) if error.is_loss() => after = files.last().map_or(Height::MAX, |it| it.span.through),
                    outcome => outcome?,
                }
            }
        }
        Ok(())
    }

    fn files_to_merge(&self, table: Table, after: Height) -> Option<Vec<Arc<Entry>>> {
        const DAY: Millis = 86_400_000;
        let catalog = self.catalog();
        let day = |entry: &Entry| entry.span.from_time / DAY;
        let files = catalog.overlapping(&table.folder(), after, Height::MAX);
        let today = day(files.last()?);
        // Blocks that are imported later must find no file across their place.
        let are_neighbours = |one: &Arc<Entry>, next: &Arc<Entry>| {
            let is_alike = day(one) == day(next) && (one.level == next.level || day(one) < today);
            is_alike && catalog.uncovered(table.stream(), one.span.through, next.span.after).is_empty()
        };
        let runs = files.chunk_by(are_neighbours).flat_map(|run| run.chunks(FAN_IN));
        let mut ripe = runs.filter(|run| run.len() == FAN_IN || run.len() > 1 && day(&run[0]) < today);
        ripe.find(|run| run.iter().map(|entry| entry.bytes).sum::<u64>() <= MAX_MERGED_BYTES).map(<[_]>::to_vec)
    }

    fn merge(&self, table: Table, files: &[Arc<Entry>]) -> Result<()> {
        let Some(span) = files.iter().map(|entry| entry.span).reduce(Span::join) else { return Ok(()) };
        let level = files.iter().map(|entry| entry.level.saturating_add(1)).max().unwrap_or(0);
        let open = |entry| Ok(Cursor { part: Part::open(self, entry)?, next_group: 0, rows: VecDeque::new() });
        let mut cursors = files.iter().map(open).collect::<Result<Vec<_>>>()?;
        let merged =
            Part::write(self, table, (span, level), std::iter::from_fn(|| next_row(self, &mut cursors).transpose()))?;

        let remove = files.iter().map(|entry| entry.name.clone()).collect();
        let change = Change { add: vec![merged], remove, losses: Vec::new() };
        let committed = self.commit(&change, |catalog| {
            let now = catalog.overlapping(&table.folder(), span.after, span.through);
            now.iter().map(|entry| &entry.name).eq(&change.remove)
        });
        committed.map(drop)
    }
}
