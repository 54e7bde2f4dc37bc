//! Checks every object, and that the blocks lead from each checkpoint to the next.

use hypergate_core::book::{Books, Market};
use hypergate_core::{Height, Side};

use crate::error::{Error, Result};
use crate::format::{CHECKPOINTS, Entry};
use crate::{Archive, Progress};

const CHUNK_BYTES: u64 = 16 << 20;

impl Archive {
    /// Returns what is wrong, in words.
    pub fn verify(&self, progress: Progress) -> Result<Vec<String>> {
        self.read_whole_log()?;
        let catalog = self.catalog();
        let (entries, checkpoints) = (Vec::from_iter(catalog.all().cloned()), catalog.entries(CHECKPOINTS).to_vec());
        let mut faults: Vec<_> =
            catalog.unreadable.iter().map(|name| format!("{name} is damaged or missing")).collect();
        let ranges = catalog.book_ranges();
        drop(catalog);
        let total = (entries.len() + checkpoints.len()) as u64;

        for (done, entry) in entries.iter().enumerate() {
            progress(done as u64, total);
            faults.extend(self.fault(self.check_object(entry), &[entry])?);
        }
        let is_unbroken = |from: Height, to: Height| ranges.iter().any(|&(first, last)| first <= from && to <= last);
        for (done, [from, to]) in checkpoints.array_windows().enumerate() {
            progress((entries.len() + done) as u64, total);
            if is_unbroken(from.span.through, to.span.through) {
                let fault = self.fault(self.check_step(from, to), &[from, to])?;
                faults.extend(fault.filter(|fault| !faults.contains(fault)));
            }
        }
        Ok(faults)
    }

    /// It is no fault that a running recorder has merged or expired an object meanwhile.
    fn fault(&self, outcome: Result<()>, about: &[&Entry]) -> Result<Option<String>> {
        match outcome {
            Ok(()) => Ok(None),
            Err(error @ Error::Store { .. }) => Err(error),
            Err(error) => {
                self.refresh()?;
                let is_kept = |entry: &&Entry| self.catalog().all().any(|kept| kept.name == entry.name);
                Ok(about.iter().all(is_kept).then(|| error.to_string()))
            }
        }
    }

    pub(crate) fn check_object(&self, entry: &Entry) -> Result<()> {
        let mut hasher = crc32fast::Hasher::new();
        for start in (0..entry.bytes).step_by(CHUNK_BYTES as usize) {
            hasher.update(&self.store().get(&entry.name, Some(start..entry.bytes.min(start + CHUNK_BYTES)))?);
        }
        if hasher.finalize() == entry.crc { Ok(()) } else { Err(Error::Damaged(entry.name.clone())) }
    }

    fn check_step(&self, from: &Entry, to: &Entry) -> Result<()> {
        let reached = self.advance(self.read_checkpoint(from, None)?, to.span.through, None)?;
        let stored = self.read_checkpoint(to, None)?;
        let mut coins = reached.iter().chain(stored.iter()).map(|market| &market.coin);
        let queue = |books: &Books, coin| books.get(coin).map(queue).unwrap_or_default();
        match coins.find(|coin| queue(&reached, coin) != queue(&stored, coin)) {
            Some(coin) => Err(Error::Refused(format!("the blocks do not lead to the book of {coin:?} in {}", to.name))),
            None => Ok(()),
        }
    }
}

/// What the diffs decide of each order, in the book's order.
fn queue(market: &Market) -> Vec<impl PartialEq + use<>> {
    let places = Side::BOTH.into_iter().flat_map(|side| market.book.prices(side).map(move |px| (side, px)));
    let orders = places.flat_map(|(side, px)| market.book.queue(side, px));
    orders.map(|order| (order.oid, order.user, order.side, order.px, order.sz)).collect()
}
