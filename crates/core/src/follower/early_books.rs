//! A second copy of the books, which runs ahead of the first by the parts of one block.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use bytes::Bytes;
use foldhash::quality::FixedState;

use super::cut;
use crate::book::Books;
use crate::events::{Change, Diff};
use crate::update::{BookDiffs, BookOrders, ParsedDiffs, Statuses, Update};
use crate::values::Stamp;

/// What is held back is read again with each part. Past this size, which is several blocks of mainnet, that is done only
/// each time that it has doubled.
const MAX_RETRIED_BYTES: usize = 2 << 20;

pub struct EarlyBooks {
    pub books: Books,
    held_diffs: Vec<u8>,
    held_statuses: Vec<u8>,
    retry_at_bytes: usize,
    /// Of the block that is under way.
    told: Told,
}

#[derive(Default)]
struct Told {
    diffs: usize,
    statuses: usize,
    fingerprint: u64,
}

/// The copy cannot go on.
pub struct Diverged;

impl EarlyBooks {
    pub fn new(whole: &Books) -> Self {
        let (held_diffs, held_statuses, retry_at_bytes, told) = Default::default();
        Self { books: whole.copy(), held_diffs, held_statuses, retry_at_bytes, told }
    }

    /// Whether its subscribers have anything that is not in the whole books.
    pub fn is_ahead(&self) -> bool {
        self.told.diffs + self.told.statuses > 0
    }

    /// Takes more of a block's text, and applies what can be shown.
    pub fn advance(
        &mut self,
        stamp: Stamp,
        [diffs, statuses]: [&[u8]; 2],
        whole: &mut Books,
    ) -> Result<Vec<Update>, Diverged> {
        self.held_diffs.extend_from_slice(diffs);
        self.held_statuses.extend_from_slice(statuses);
        let bytes = self.held_diffs.len() + self.held_statuses.len();
        if bytes < self.retry_at_bytes || diffs.is_empty() && statuses.is_empty() {
            return Ok(Vec::new());
        }

        let (mut diffs, mut statuses) = parse(stamp, &self.held_diffs, &self.held_statuses)?;
        let (diff_count, status_count) = cut::paired(diffs.borrow_dependent(), statuses.all());
        let is_shown = !cut::would_cross(&self.books, &diffs.borrow_dependent()[..diff_count]);
        if is_shown {
            self.held_diffs = diffs.split_off(diff_count);
            self.held_statuses = statuses.split_off(status_count);
        }
        let held = self.held_diffs.len() + self.held_statuses.len();
        self.retry_at_bytes = if held > MAX_RETRIED_BYTES { 2 * held } else { 0 };
        if is_shown { self.apply(diffs, statuses, whole) } else { Ok(Vec::new()) }
    }

    /// Applies the rest of a block that the whole books have taken.
    pub fn finish(&mut self, block: &BookOrders, whole: &mut Books) -> Result<Vec<Update>, Diverged> {
        let (diffs, statuses) = (&block.diffs, block.statuses());
        let shown = diffs.all().get(..self.told.diffs).filter(|_| self.told.statuses <= statuses.all().len());
        if shown.map(|shown| fingerprint(0, shown)) != Some(self.told.fingerprint) {
            return Err(Diverged);
        }
        let rest = (diffs.text_from(self.told.diffs), statuses.text_from(self.told.statuses));
        let (diffs, statuses) = parse(block.stamp, &rest.0, &rest.1)?;
        let updates = self.apply(diffs, statuses, whole)?;
        (self.held_diffs, self.held_statuses, self.retry_at_bytes, self.told) = Default::default();
        Ok(updates)
    }

    fn apply(
        &mut self,
        mut diffs: ParsedDiffs,
        statuses: Statuses,
        whole: &mut Books,
    ) -> Result<Vec<Update>, Diverged> {
        if diffs.borrow_dependent().is_empty() && statuses.all().is_empty() {
            return Ok(Vec::new());
        }
        let books = &mut self.books;
        let listed = books.iter().len();
        let applied = diffs.with_dependent_mut(|_, diffs| books.apply(statuses.stamp, diffs));
        let effects = applied.ok().filter(|applied| applied.misfit.is_none()).ok_or(Diverged)?.effects;
        let described = books.describe(diffs.borrow_dependent(), statuses.all()).map_err(|_| Diverged)?;
        books.number_like(listed, whole).map_err(|_| Diverged)?;

        self.told.diffs += diffs.borrow_dependent().len();
        self.told.statuses += statuses.all().len();
        self.told.fingerprint = fingerprint(self.told.fingerprint, diffs.borrow_dependent());
        let diffs = Arc::new(BookDiffs::new(diffs, effects, books));
        let orders = BookOrders::new(diffs.clone(), statuses.into(), described, books);
        let levels = (!diffs.all().is_empty()).then_some(Update::Diffs(diffs));
        Ok(levels.into_iter().chain([Update::Orders(orders.into())]).collect())
    }
}

fn parse(stamp: Stamp, diffs: &[u8], statuses: &[u8]) -> Result<(ParsedDiffs, Statuses), Diverged> {
    let (mut diffs, unreadable) = ParsedDiffs::parse(&Bytes::copy_from_slice(diffs));
    let statuses = Statuses::read(stamp, &Bytes::copy_from_slice(statuses));
    diffs.with_dependent_mut(|_, diffs| Diff::take_sides(diffs, statuses.all()));
    if unreadable.is_empty() && statuses.is_whole() { Ok((diffs, statuses)) } else { Err(Diverged) }
}

/// Goes on from that of the diffs before.
fn fingerprint(before: u64, diffs: &[Diff]) -> u64 {
    diffs.iter().fold(before, |before, diff| {
        let mut hasher = FixedState::with_seed(before).build_hasher();
        match diff.change {
            Change::New { sz, .. } | Change::Update { new_sz: sz, .. } => (diff.oid, diff.px, sz).hash(&mut hasher),
            Change::Remove => diff.oid.hash(&mut hasher),
        }
        hasher.finish()
    })
}
