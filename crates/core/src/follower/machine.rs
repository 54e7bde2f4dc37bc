use std::mem;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::health::{Health, Phase};
use super::steps::{Input, Output};
use crate::book::Books;
use crate::error::Error;
use crate::events::{self, Diff};
use crate::update::{BookDiffs, BookOrders, Fills, HalfTrades, MiscEvents, ParsedDiffs, Statuses, Twaps, Update};
use crate::values::{Batch, Block, Height, Stream};

/// Keeps the books from a source's snapshots and blocks, and tells what changed.
///
/// It tells nothing about books that may be wrong. After a gap, or a diff that does not fit, it returns
/// [`Output::Desync`] and waits for a snapshot. Once that has caught up, it returns [`Update::Reset`] and goes on.
pub struct Follower {
    books: Books,
    health: Health,
    makes_updates: bool,
    /// Whether the books come from a snapshot and unbroken blocks since.
    is_synced: bool,
    /// Whether they have also caught up, so that their changes are told.
    is_live: bool,
    /// The highest block whose changes were told. The books never go live below it, so nobody sees time run back.
    told_height: Height,
    /// The last block whose statuses were told. After a snapshot, blocks can come a second time.
    statuses_height: Height,
    /// The text of an [`Input::Upcoming`], and its diffs.
    upcoming: Option<(Bytes, ParsedDiffs)>,
    /// The block whose diffs have come, and whose statuses have not.
    open: Option<(Batch, OpenDiffs)>,
    half_trades: HalfTrades,
    outputs: Vec<Output>,
}

enum OpenDiffs {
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
            told_height: 0,
            statuses_height: 0,
            upcoming: None,
            open: None,
            half_trades: HalfTrades::default(),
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

    /// Where it stands.
    pub fn health(&self) -> &Health {
        &self.health
    }

    /// Whether the books are those of a whole block, though perhaps not of the newest.
    pub fn is_synced(&self) -> bool {
        self.is_synced && self.open.is_none()
    }

    /// Whether the books are exactly what the updates so far have told. A copy that is taken now, and then follows
    /// the later updates, misses nothing and repeats nothing.
    pub fn is_current(&self) -> bool {
        self.is_live && self.open.is_none()
    }

    /// Takes one input, and returns what came of it.
    pub fn step(&mut self, input: Input, now: Instant) -> Vec<Output> {
        match input {
            Input::Snapshot(snapshot) => self.load(*snapshot, now),
            Input::Batch(batch) => self.take_batch(batch, now),
            Input::Upcoming(diffs) => self.prepare(diffs),
            Input::Gap(cause) => self.desync(cause),
            Input::Lost(cause) => self.lose(&cause),
            Input::Waiting(what) => self.wait_for(Some(what), None),
            Input::Busy => {}
            Input::Drained { stalled } => self.catch_up(stalled),
        }
        mem::take(&mut self.outputs)
    }

    fn tell(&mut self, update: Update) {
        if self.makes_updates {
            self.outputs.push(Output::Update(update));
        }
    }

    fn load(&mut self, snapshot: Books, now: Instant) {
        self.is_live = false;
        self.open = None;
        match self.books.reset(snapshot) {
            Ok(()) => {
                self.is_synced = true;
                self.note_progress(now);
                self.outputs.push(Output::Loaded);
            }
            Err(error) => self.desync(error.to_string()),
        }
    }

    /// A node writes a block's diffs before its statuses. The wait between the two is spent on getting ready.
    fn prepare(&mut self, text: Bytes) {
        if let Ok(diffs) = ParsedDiffs::parse(&text) {
            self.books.warm(diffs.borrow_dependent());
            self.upcoming = Some((text, diffs));
        }
    }

    fn take_batch(&mut self, batch: Batch, now: Instant) {
        let height = batch.stamp.height;
        let outcome = match batch.stream {
            Stream::Diffs => self.open_block(batch),
            Stream::Statuses => self.take_statuses(batch, now),
            Stream::Fills | Stream::Twaps | Stream::Misc => return self.take_events(batch),
        };
        if let Err(error) = outcome {
            self.desync(format!("in block {height}, {error}"));
        }
    }

    /// Diffs alone decide the price levels, so those are told before the statuses, which are most of the bytes, are read.
    fn open_block(&mut self, batch: Batch) -> Result<(), Error> {
        let upcoming = self.upcoming.take();
        if !self.is_synced {
            return Ok(());
        }
        let diffs = match upcoming {
            Some((text, diffs)) if std::ptr::eq(&text[..], &batch.events[..]) => diffs,
            _ => ParsedDiffs::parse(&batch.events)?,
        };
        let diffs = if diffs.borrow_dependent().iter().any(Diff::is_new_without_side) {
            OpenDiffs::Unapplied(diffs)
        } else {
            self.apply(&batch, diffs)?
        };
        self.open = Some((batch, diffs));
        Ok(())
    }

    fn apply(&mut self, batch: &Batch, mut diffs: ParsedDiffs) -> Result<OpenDiffs, Error> {
        let effects = diffs.with_dependent_mut(|_, diffs| self.books.apply(batch.stamp, diffs))?;
        if !self.is_live || !self.makes_updates {
            return Ok(OpenDiffs::Untold(diffs));
        }
        let diffs = Arc::new(BookDiffs::new(diffs, effects, &mut self.books));
        self.told_height = batch.stamp.height;
        self.tell(Update::Diffs(diffs.clone()));
        Ok(OpenDiffs::Told(diffs))
    }

    fn take_statuses(&mut self, batch: Batch, now: Instant) -> Result<(), Error> {
        let open = self.open.take_if(|(diffs, _)| diffs.stamp.height == batch.stamp.height);
        let statuses = match Statuses::parse(&batch) {
            Ok(statuses) => Arc::new(statuses),
            Err(error) if open.is_some() => return Err(error),
            Err(error) => {
                tracing::warn!("skipping the statuses of block {}: {error}", batch.stamp.height);
                return Ok(());
            }
        };
        let closed = open.map(|(diffs_batch, diffs)| {
            self.close_block(&diffs_batch, diffs, &statuses)?;
            Ok(Block { stamp: batch.stamp, diffs: diffs_batch.events, statuses: batch.events.clone() })
        });

        // Whatever became of the books, the statuses are true for their users.
        let is_new = batch.stamp.height > self.statuses_height;
        self.statuses_height = self.statuses_height.max(batch.stamp.height);
        if is_new && !statuses.all().is_empty() {
            self.tell(Update::Statuses(statuses));
        }
        if let Some(Ok(block)) = closed {
            self.outputs.push(Output::Applied(block));
            self.note_progress(now);
            self.delist_idle_coins();
            return Ok(());
        }
        if is_new {
            self.outputs.push(Output::Events(batch));
        }
        closed.transpose().map(drop)
    }

    fn close_block(&mut self, batch: &Batch, diffs: OpenDiffs, statuses: &Arc<Statuses>) -> Result<(), Error> {
        match diffs {
            OpenDiffs::Unapplied(mut diffs) => {
                diffs.with_dependent_mut(|_, diffs| Diff::take_sides(diffs, statuses.all()));
                let applied = self.apply(batch, diffs)?;
                self.close_block(batch, applied, statuses)
            }
            OpenDiffs::Untold(diffs) => self.books.describe(diffs.borrow_dependent(), statuses.all()).map(drop),
            OpenDiffs::Told(diffs) => {
                let described = self.books.describe(diffs.all(), statuses.all())?;
                let orders = BookOrders::new(diffs, statuses.clone(), described, &mut self.books);
                self.tell(Update::Orders(Arc::new(orders)));
                Ok(())
            }
        }
    }

    fn take_events(&mut self, batch: Batch) {
        if batch.stream == Stream::Fills {
            self.health.fills_height = Some(batch.stamp.height);
        }
        if self.makes_updates && !events::is_empty(&batch.events) {
            let update = match batch.stream {
                Stream::Fills => Update::Fills(Arc::new(self.read_fills(&batch))),
                Stream::Twaps => Update::Twaps(Arc::new(Twaps::parse(&batch))),
                _ => Update::Misc(Arc::new(MiscEvents::new(&batch))),
            };
            self.tell(update);
        }
        self.outputs.push(Output::Events(batch));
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

    fn catch_up(&mut self, stalled: Option<Stream>) {
        if !self.is_live && self.books.stamp.height < self.told_height {
            let what = format!("waiting for the node to get back to block {}", self.told_height);
            return self.wait_for(Some(what), stalled);
        }
        self.wait_for(None, stalled);
        if self.is_live || !self.is_synced() {
            return;
        }
        let stamp = self.books.stamp;

        self.is_live = true;
        self.told_height = stamp.height;
        self.books.restart_sequences();
        self.health.phase = Phase::Live;
        if self.health.recoveries > 0 {
            self.health.whole_after = stamp.height;
        }
        self.tell(Update::Reset(stamp));
    }

    fn desync(&mut self, cause: String) {
        self.is_live = false;
        self.is_synced = false;
        self.open = None;
        self.health.recoveries += 1;
        if self.health.phase != Phase::Starting {
            self.health.phase = Phase::Recovering(cause.clone());
        }
        self.outputs.push(Output::Desync(cause));
    }

    fn lose(&mut self, remedy: &str) {
        let cause = match &self.health.phase {
            Phase::Lost(_) => return,
            Phase::Recovering(cause) => format!("{cause}, and {remedy}"),
            Phase::Starting | Phase::Live => format!("the snapshot does not fit the files, and {remedy}"),
        };

        self.health.phase = Phase::Lost(cause.clone());
        self.outputs.push(Output::Lost(cause));
    }
}
