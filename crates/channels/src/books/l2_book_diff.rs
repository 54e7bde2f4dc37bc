//! `l2BookDiff`: every level of some books, and then each block's changed levels.

use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::Coin;
use hypergate_core::update::CoinDiffs;

use super::l2_json::{self, LEVEL_BYTES};
use super::l2_replay;
use super::updates_json::{changed_levels, updates};
use crate::channel::{Channel, Due, Earliness};
use crate::checksum;
use crate::coins::{Coins, MarketTypes};
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::levels::{BookLevels, Levels};
use crate::market::{SnapshotKind, Start, Viewer};
use crate::message::{LazyFrame, Message, Messages};
use crate::mirror::Mirror;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

/// A book with fewer levels is quicker to encode than to hand to a worker thread.
const SMALL_BOOK: usize = 64;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L2BookDiff {
    coins: Coins,
    checksum: bool,
}

/// Each book's checksum, by its market's number. One that is absent is zero.
type Checksums = HashMap<u64, u32>;

impl Channel for L2BookDiff {
    /// Each book, with its snapshot if it is a large one.
    type View = Vec<(BookLevels, Option<Arc<LazyFrame>>)>;
    type State = Checksums;

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let checksum = subscription.optional("checksum")?.unwrap_or(false);
        Ok(Self { coins: Coins::parse(subscription, MarketTypes::PERP)?, checksum })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Asked
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Diffs, Kind::Sync]
    }

    fn subjects(&self) -> Vec<Subject> {
        self.coins.subjects()
    }

    fn replaces(&self, earlier: &Self) -> bool {
        self.coins.is_wildcard() && earlier.coins.is_wildcard() && self.checksum == earlier.checksum
    }

    fn breadth(&self) -> usize {
        self.coins.usual_count()
    }

    fn covers(&self, coin: &Coin) -> bool {
        self.coins.covers(coin)
    }

    fn merges_missed(&self) -> bool {
        true
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Self::View, Error> {
        let (stamp, checksum) = (market.stamp(), self.checksum);
        let books = market.levels(&self.coins, start)?.into_iter().map(|book| {
            let count = book.levels.max_count();
            let make = || {
                let BookLevels { coin, levels, .. } = book.clone();
                LazyFrame::new(0, count * LEVEL_BYTES, || move || l2_json::snapshot(&coin, stamp, &levels, checksum))
            };
            let is_large = count >= SMALL_BOOK && start.resume_after.is_none();
            let snapshot = is_large.then(|| market.snapshot(&book.coin, SnapshotKind::Levels { checksum }, make));
            (book, snapshot)
        });
        Ok(books.collect())
    }

    fn greet(self: &Arc<Self>, sums: &mut Checksums, books: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        let stamp = joiner.cut.stamp;
        let Some((book, snapshot)) = books.get(joiner.step) else {
            if joiner.start.resume_after.is_some() {
                joiner.parts.iter().for_each(|part| joiner.touched.note(part, |coin| self.covers(coin)));
            }
            if !joiner.touched.0.is_empty() {
                let (touched, books) = (std::mem::take(joiner.touched), books.drain(..).map(|(book, _)| book));
                let options = l2_replay::Options { is_wildcard: self.coins.is_wildcard(), checksum: self.checksum };
                joiner.deferred = Some(l2_replay::merged(touched, books, stamp, options));
            }
            return Greeting::Done;
        };
        if self.checksum {
            set_sum(sums, book.number, book.levels.checksum());
        }
        let needs_snapshot = match joiner.replaced::<Self>() {
            Some((earlier, was_current)) if earlier.coins.covers(&book.coin) => !was_current,
            Some(_) => !book.levels.is_empty(),
            None => joiner.start.resume_after.is_none(),
        };
        match snapshot {
            _ if !needs_snapshot || book.is_stale => {}
            Some(snapshot) => joiner.out.push(Message::Lazy(snapshot.clone())),
            None => joiner.out.stream(l2_json::snapshot(&book.coin, stamp, &book.levels, self.checksum)),
        }
        Greeting::More
    }

    fn follow(&self, sums: &mut Checksums, publication: &Publication, _: &Mirror) -> Due {
        for fresh in publication.resynced(|coin| self.checksum && self.covers(coin)) {
            set_sum(sums, fresh.book.number, fresh.book.levels.checksum());
        }
        if let Some(diffs) = publication.diffs().filter(|_| self.checksum) {
            for changed in changed_levels(&self.coins, diffs) {
                let added = checksum::of_changes(&changed.level_changes());
                set_sum(sums, changed.number(), sum_of(sums, changed).wrapping_add(added));
            }
        }
        Due::Encode
    }

    fn encode(&self, sums: &Checksums, publication: &Publication, out: &mut Messages) {
        for fresh in publication.resynced(|coin| self.covers(coin)) {
            out.stream(l2_json::snapshot(&fresh.book.coin, publication.stamp, &fresh.book.levels, self.checksum));
        }
        let Some(diffs) = publication.diffs() else { return };
        let mut changed = changed_levels(&self.coins, diffs);
        // A wildcard's client has never heard of a book that was empty, and would drop its diffs.
        for new in changed.extract_if(.., |changed| self.coins.is_wildcard() && changed.was_empty()) {
            let levels = Levels::empty().changed(&new.level_changes());
            out.stream(l2_json::snapshot(new.coin(), diffs.stamp, &levels, self.checksum));
        }
        if changed.is_empty() {
            return;
        }
        let capacity = changed.iter().map(|changed| 64 + changed.diffs().len() * LEVEL_BYTES).sum();
        out.stream(updates("l2BookDiff", diffs.stamp, None, capacity, changed, |out, changed| {
            let checksum = self.checksum.then(|| sum_of(sums, changed));
            l2_json::put_entry(out, changed.coin(), &changed.level_changes(), checksum);
        }));
    }
}

fn sum_of(sums: &Checksums, changed: CoinDiffs) -> u32 {
    sums.get(&changed.number()).copied().unwrap_or(0)
}

fn set_sum(sums: &mut Checksums, number: u64, sum: u32) {
    if sum == 0 {
        sums.remove(&number);
    } else {
        sums.insert(number, sum);
    }
}
