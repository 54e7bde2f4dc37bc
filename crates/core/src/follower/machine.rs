use std::cell::OnceCell;
use std::collections::HashSet;
use std::mem;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::early::Early;
use super::health::{Health, Phase};
use super::skips::Skips;
use super::steps::{Input, Output};
use crate::book::Books;
use crate::error::Error;
use crate::events::{self, Change, Diff, Unreadable};
use crate::update::{BookDiffs, BookOrders, Fills, HalfTrades, ParsedDiffs, Statuses, Update};
use crate::values::{Batch, Block, Coin, Gap, Item, Part, Stream};
use crate::{ByStream, Height};

/// With more stale coins than this, the fault is hardly theirs alone.
const MAX_STALE_COINS: usize = 32;

/// Keeps the books from a source's snapshots and blocks, and tells what changed.
///
/// It tells nothing about books that may be wrong. After a gap, or a diff that does not fit, it returns
/// [`Output::Desync`] and waits for a snapshot. With that it returns [`Update::Reset`], or [`Update::Resynced`] if only
/// some coins were wrong, and goes on. Events need no book, so they are told throughout.
pub struct Follower {
    books: Books,
    health: Health,
    makes_updates: bool,
    /// Whether the books come from a snapshot and unbroken blocks since.
    is_synced: bool,
    /// Whether they have also caught up, so that their changes are told.
    is_live: bool,
    /// See [`Input::Proven`].
    is_source_proven: bool,
    /// Whether that held for every block since the snapshot.
    are_blocks_proven: bool,
    /// The text of an [`Input::Upcoming`], and its diffs.
    upcoming: Option<(Bytes, ParsedDiffs)>,
    /// The block whose diffs have come, and whose statuses have not.
    open: Option<(Batch, OpenDiffs)>,
    /// Whether anything was wrong with that block.
    is_faulty: bool,
    half_trades: HalfTrades,
    early: Early,
    skips: Skips,
    /// For each optional stream, the last block that was told, and the last gap.
    told: ByStream<(Height, Option<Gap>)>,
    outputs: Vec<Output>,
}

enum OpenDiffs {
    /// There are no books for them, or the snapshot has them already.
    Skipped,
    /// A new order has no side, which only its status can give.
    Unapplied(ParsedDiffs),
    /// Applied while the books were not live.
    Untold(ParsedDiffs),
    Told(Arc<BookDiffs>),
}

impl Follower {
    /// It has no books until it gets an [`Input::Snapshot`].
    pub fn new(now: Instant) -> Self {
        Self {
            books: Books::default(),
            health: Health::new(now),
            makes_updates: true,
            is_synced: false,
            is_live: false,
            is_source_proven: false,
            are_blocks_proven: false,
            upcoming: None,
            open: None,
            is_faulty: false,
            half_trades: HalfTrades::default(),
            early: Early::default(),
            skips: Skips::default(),
            told: ByStream::default(),
            outputs: Vec::new(),
        }
    }

    /// One that returns no [`Update`]s, which saves work for a caller who only stores or checks the blocks.
    pub fn without_updates(now: Instant) -> Self {
        Self { makes_updates: false, ..Self::new(now) }
    }

    /// The books. They may be wrong, or hold half a block, unless [`is_synced`](Self::is_synced).
    pub fn books(&self) -> &Books {
        &self.books
    }

    /// Lists a coin that no event has named yet, with an empty book.
    ///
    /// # Errors
    ///
    /// Fails if there are too many coins.
    pub fn list(&mut self, coin: &Coin) -> Result<(), Error> {
        self.books.list(coin.json()).map(drop)
    }

    /// The books, if they are [synced](Self::is_synced).
    pub fn into_books(self) -> Option<Books> {
        self.is_synced().then_some(self.books)
    }

    /// The books as [early](super::Timing::Early) subscribers know them, if those are kept apart. They may lack coins
    /// that have no orders.
    pub fn early_books(&self) -> Option<&Books> {
        self.early.books()
    }

    /// Where it stands.
    pub fn health(&self) -> &Health {
        &self.health
    }

    /// Whether it has had a snapshot, and no cause since to doubt all books.
    pub fn has_books(&self) -> bool {
        self.is_synced
    }

    /// Whether the books are those of a whole block, though perhaps not of the newest. Some may be
    /// [stale](Books::stale).
    pub fn is_synced(&self) -> bool {
        self.is_synced && self.is_between_blocks()
    }

    /// Whether the books are exactly what the updates so far have told. A copy that is taken now, and then follows
    /// the later updates, misses nothing and repeats nothing.
    pub fn is_current(&self) -> bool {
        self.is_live && self.is_between_blocks()
    }

    /// Whether the last block that has begun has ended.
    pub fn is_between_blocks(&self) -> bool {
        self.open.is_none()
    }

    /// Whether the source would notice any loss in the blocks that it gives now.
    pub fn is_source_proven(&self) -> bool {
        self.is_source_proven
    }

    /// Takes one input, and returns what came of it.
    pub fn step(&mut self, input: Input, now: Instant) -> Vec<Output> {
        match input {
            Input::Snapshot(snapshot) => self.load(*snapshot, now),
            Input::Batch(batch) if batch.stream == Stream::Diffs => self.open_block(batch),
            Input::Batch(batch) if batch.stream == Stream::Statuses => self.take_statuses(batch, now),
            Input::Batch(batch) => self.take_events(batch),
            Input::Upcoming(diffs) => self.prepare(diffs),
            Input::Part(part) => self.take_part(part),
            Input::Gap(gap) => self.take_gap(gap),
            Input::Proven(is_proven) => self.is_source_proven = is_proven,
            Input::Lost(cause) => self.lose(&cause),
            Input::Waiting(what) => self.wait_for(Some(what), None),
            Input::Busy => {}
            Input::Drained { stalled, waiting } => {
                self.wait_for(waiting, stalled);
                self.go_live();
            }
        }
        mem::take(&mut self.outputs)
    }

    fn tell(&mut self, update: Update) {
        if self.makes_updates {
            self.early.tell(update, &mut self.books, &mut self.outputs);
        }
    }

    fn take_part(&mut self, part: Box<Part>) {
        if self.makes_updates && self.is_between_blocks() {
            let is_sound = self.is_live && self.books.stale().is_empty() && part.stamp.height > self.books.stamp.height;
            self.early.take_part(&part, is_sound.then_some(&mut self.books), &mut self.outputs);
        }
        self.outputs.push(Output::Part(part));
    }

    fn load(&mut self, snapshot: Books, now: Instant) {
        if self.is_synced && self.books.stale().is_empty() {
            return;
        }
        let is_alike = |books: &Books| (books.stamp.height, books.knows_untriggered);
        if self.is_synced() && is_alike(&snapshot) == is_alike(&self.books) {
            let mended = self.books.mend(snapshot);
            if self.is_live && !mended.is_empty() {
                self.tell(Update::Resynced(mended.into()));
            }
        } else {
            self.doubt_all("some books were stale");
            if let Err(error) = self.books.reset(snapshot) {
                return self.desync(error.to_string());
            }
            if self.health.recoveries > 0 {
                self.books.resynced_at = self.books.stamp.height;
            }
            self.is_synced = true;
            self.are_blocks_proven = true;
            self.note_progress(now);
        }
        self.health.stale = self.books.stale().to_vec();
        self.outputs.push(Output::Loaded);
        if let Some(coin) = self.health.stale.first() {
            self.outputs.push(Output::Desync(format!("the snapshot did not mend {coin:?}")));
        }
    }

    /// A node writes a block's diffs before its statuses. The wait between the two is spent on getting ready.
    fn prepare(&mut self, text: Bytes) {
        let (diffs, unreadable) = ParsedDiffs::parse(&text);
        self.books.warm(diffs.borrow_dependent());
        self.upcoming = unreadable.is_empty().then_some((text, diffs));
    }

    /// Diffs alone decide the price levels, so those are told before the statuses, which are most of the bytes, are read.
    fn open_block(&mut self, batch: Batch) {
        self.is_faulty = false;
        let upcoming = self.upcoming.take().filter(|(text, _)| std::ptr::eq(&text[..], &batch.events[..]));
        let mut diffs = OpenDiffs::Skipped;
        if self.is_synced && batch.stamp.height > self.books.stamp.height {
            self.are_blocks_proven &= self.is_source_proven;
            self.skips.note(self.books.stamp.height, batch.stamp.height);
            let outcome = self.read_diffs(&batch, upcoming.map(|(_, diffs)| diffs));
            diffs = self.unless_failed(&batch, outcome).unwrap_or(OpenDiffs::Skipped);
        }
        self.open = Some((batch, diffs));
    }

    fn read_diffs(&mut self, batch: &Batch, parsed: Option<ParsedDiffs>) -> Result<OpenDiffs, Error> {
        let (diffs, unreadable) = parsed.map_or_else(|| ParsedDiffs::parse(&batch.events), |diffs| (diffs, Vec::new()));
        for Unreadable { json, error } in unreadable {
            let Some(coin) = json["coin"].as_str().map(Coin::named).filter(|coin| self.books.get(coin).is_some())
            else {
                return Err(error);
            };
            self.books.spoil(&coin)?;
            self.contain(batch, error)?;
        }
        if diffs.borrow_dependent().iter().any(Diff::is_new_without_side) {
            return Ok(OpenDiffs::Unapplied(diffs));
        }
        self.apply(batch, diffs)
    }

    fn apply(&mut self, batch: &Batch, mut diffs: ParsedDiffs) -> Result<OpenDiffs, Error> {
        let applied = diffs.with_dependent_mut(|_, diffs| self.books.apply(batch.stamp, diffs))?;
        match applied.misfit {
            Some(misfit) if self.are_blocks_proven => self.contain(batch, misfit)?,
            Some(misfit) => {
                self.skips.take_gaps().for_each(|gap| self.tell(Update::Gap(gap)));
                return Err(misfit);
            }
            None => {}
        }
        if !self.is_live || !self.makes_updates {
            return Ok(OpenDiffs::Untold(diffs));
        }
        let diffs = Arc::new(BookDiffs::new(diffs, applied.effects, &mut self.books));
        self.tell(Update::Diffs(diffs.clone()));
        Ok(OpenDiffs::Told(diffs))
    }

    /// Tells of the coins that `cause` has just made stale. Fails if there are too many.
    fn contain(&mut self, batch: &Batch, cause: Error) -> Result<(), Error> {
        self.is_faulty = true;
        if self.books.stale().len() > MAX_STALE_COINS {
            return Err(cause);
        }
        let known = mem::replace(&mut self.health.stale, self.books.stale().to_vec());
        let new: Arc<[Coin]> = self.health.stale.iter().filter(|coin| !known.contains(coin)).cloned().collect();
        if new.is_empty() {
            return Ok(());
        }
        self.health.recoveries += u64::from(known.is_empty());
        if self.is_live {
            self.tell(Update::Stale(new));
        }
        self.outputs.push(Output::Desync(format!("in block {}, {cause}", batch.stamp.height)));
        Ok(())
    }

    fn unless_failed<T>(&mut self, batch: &Batch, outcome: Result<T, Error>) -> Option<T> {
        self.is_faulty |= outcome.is_err();
        outcome.inspect_err(|error| self.desync(format!("in block {}, {error}", batch.stamp.height))).ok()
    }

    fn take_statuses(&mut self, batch: Batch, now: Instant) {
        let statuses = Arc::new(Statuses::parse(&batch));
        let mut stored = Output::Events(Item::Batch(batch.clone()));
        if let Some((diffs_batch, diffs)) = self.open.take() {
            let is_applied = !matches!(diffs, OpenDiffs::Skipped);
            let outcome = self.close_block(&diffs_batch, diffs, &statuses);
            if self.unless_failed(&batch, outcome).is_some() && is_applied {
                self.note_progress(now);
            }
            let block = Block { stamp: batch.stamp, diffs: diffs_batch.events, statuses: batch.events };
            stored = Output::Block { block, is_faulty: self.is_faulty || !statuses.is_whole() };
        }
        // Whatever became of the books, the statuses are true for their users.
        if !statuses.all().is_empty() || !statuses.is_whole() {
            self.tell(Update::Statuses(statuses));
        }
        self.tell(Update::Progress(Stream::Statuses, batch.stamp));
        self.outputs.push(stored);
        self.delist_idle_coins();
    }

    fn close_block(&mut self, batch: &Batch, diffs: OpenDiffs, statuses: &Arc<Statuses>) -> Result<(), Error> {
        match diffs {
            OpenDiffs::Skipped => Ok(()),
            OpenDiffs::Unapplied(mut diffs) => {
                diffs.with_dependent_mut(|_, diffs| Diff::take_sides(diffs, statuses.all()));
                let applied = self.apply(batch, diffs)?;
                self.close_block(batch, applied, statuses)
            }
            OpenDiffs::Untold(diffs) => {
                self.books.describe(diffs.borrow_dependent(), statuses.all())?;
                self.weigh_unreadable(batch, diffs.borrow_dependent(), statuses)
            }
            OpenDiffs::Told(diffs) => {
                let described = self.books.describe(diffs.all(), statuses.all())?;
                self.weigh_unreadable(batch, diffs.all(), statuses)?;
                let orders = BookOrders::new(diffs, statuses.clone(), described, &mut self.books);
                self.tell(Update::Orders(Arc::new(orders)));
                self.tell(Update::Progress(Stream::Diffs, batch.stamp));
                Ok(())
            }
        }
    }

    /// A status that cannot be read costs its coin's book only if it is about an order that the book keeps.
    fn weigh_unreadable(&mut self, batch: &Batch, diffs: &[Diff], statuses: &Statuses) -> Result<(), Error> {
        let undescribed = OnceCell::new();
        for Unreadable { json, error } in &statuses.unreadable {
            let order = &json["order"];
            let adds_trigger = self.books.knows_untriggered && json["status"] == "open" && order["isTrigger"] == true;
            let coins = match order["coin"].as_str().map(Coin::named).zip(order["oid"].as_u64()) {
                Some((coin, oid)) if adds_trigger || self.books.depends_on_status(&coin, oid) => vec![coin],
                Some(_) => Vec::new(),
                // It may be that of any new order which has none.
                None => undescribed.get_or_init(|| coins_with_undescribed_orders(diffs, statuses)).clone(),
            };
            for coin in coins {
                self.books.spoil(&coin)?;
                self.contain(batch, Error::Unavailable(error.to_string()))?;
            }
        }
        Ok(())
    }

    fn take_events(&mut self, batch: Batch) {
        let ((through, gap), height) = (&mut self.told[batch.stream], batch.stamp.height);
        // Events that were reported lost can turn up after all, when their stream has passed them.
        if height <= *through && gap.is_some_and(|gap| gap.after < height && height < gap.before) {
            return;
        }
        *through = height.max(*through);
        if self.makes_updates {
            let update = match batch.stream {
                Stream::Fills if !events::is_empty(&batch.events) => {
                    Some(Update::Fills(self.read_fills(&batch).into()))
                }
                _ => Update::of_events(&batch),
            };
            update.into_iter().for_each(|update| self.tell(update));
            self.tell(Update::Progress(batch.stream, batch.stamp));
        }
        self.outputs.push(Output::Events(Item::Batch(batch)));
    }

    fn read_fills(&mut self, batch: &Batch) -> Fills {
        let fills = Fills::parse_part(batch, &mut self.half_trades);
        for coin in fills.traded_coins() {
            // An outcome market can trade before it has a book. If there is no room to list it, the next diff of a
            // new coin will report that.
            let _ = self.books.list(coin.json());
        }
        fills
    }

    fn take_gap(&mut self, gap: Gap) {
        self.told[gap.stream].1 = Some(gap);
        self.tell(Update::Gap(gap));
        self.outputs.push(Output::Events(Item::Gap(gap)));
        if Stream::BOOKS.contains(&gap.stream) {
            self.open = None;
            self.desync(gap.to_string());
        }
    }

    fn delist_idle_coins(&mut self) {
        let delisted = self.books.delist_idle();
        if !delisted.is_empty() {
            self.tell(Update::Delisted(delisted.into()));
        }
    }

    fn note_progress(&mut self, now: Instant) {
        self.health.stamp = self.books.stamp;
        self.health.applied_at = now;
        self.wait_for(None, None);
    }

    fn wait_for(&mut self, what: Option<String>, stalled: Option<Stream>) {
        self.health.waiting = what;
        self.health.stalled = stalled;
    }

    fn go_live(&mut self) {
        if self.is_live || !self.is_synced() {
            return;
        }
        self.is_live = true;
        self.books.restart_sequences();
        self.health.phase = Phase::Live;
        self.tell(Update::Reset(self.books.stamp));
    }

    fn desync(&mut self, cause: String) {
        self.health.recoveries += u64::from(self.is_synced);
        self.health.doubted_at = self.books.stamp.height;
        self.doubt_all(&cause);
        self.outputs.push(Output::Desync(cause));
    }

    fn doubt_all(&mut self, cause: &str) {
        self.is_live = false;
        self.is_synced = false;
        self.early.drop_books();
        self.skips = Skips::default();
        self.health.stale.clear();
        if let Some((_, diffs)) = &mut self.open {
            *diffs = OpenDiffs::Skipped;
        }
        if self.health.phase == Phase::Live {
            self.health.phase = Phase::Recovering(cause.into());
        }
    }

    fn lose(&mut self, remedy: &str) {
        let cause = match (&self.health.phase, self.health.stale.first()) {
            (Phase::Lost(_), _) => return,
            (Phase::Recovering(cause), _) => format!("{cause}, and {remedy}"),
            (Phase::Live, Some(coin)) => format!("the book of {coin:?} went wrong, and {remedy}"),
            (Phase::Starting | Phase::Live, _) => format!("the snapshot does not fit the files, and {remedy}"),
        };
        self.doubt_all(&cause);
        self.health.phase = Phase::Lost(cause.clone());
        self.outputs.push(Output::Lost(cause));
    }
}

fn coins_with_undescribed_orders(diffs: &[Diff], statuses: &Statuses) -> Vec<Coin> {
    let openings = statuses.all().iter().filter(|status| status.is_open() || status.is_triggered());
    let described: HashSet<_> = openings.map(|status| status.order.oid()).collect();
    let new = diffs.iter().filter(|diff| matches!(diff.change, Change::New { .. }));
    new.filter(|diff| !described.contains(&diff.oid)).map(|diff| Coin::from_json(diff.coin)).collect()
}
