//! Works out the candles, trades, TWAPs and histories again from the source, on a thread of its own.

use std::time::Duration;

use hypergate_core::update::{OraclePrices, Update};
use hypergate_core::{Cause, Gap, Height, Item, Stamp, Stream};

use super::perp_prices::PerpPrices;
use super::tape::Tape;
use crate::error::Error;
use crate::past::{Cursor, Lane, Missed, Pace, Replayed, Ring, Store};
use crate::publication::Content;

/// So many blocks are read, and put in order, at a time.
const CHUNK_BLOCKS: Height = 256;
/// The first pass is short, so that the first clients need not wait for a day's fills. Only it reads the statuses, of
/// which the history has room for a few seconds.
const FIRST_PASS_BLOCKS: Height = 512;
const SECOND_PASS: Duration = Duration::from_secs(3_600);

/// One pass, from some block in the past up to the present.
pub struct Rebuild {
    pub(super) tape: Tape,
    pub(super) liquidations: Ring,
    pub(super) gaps: Vec<Gap>,
    /// Only the first pass has any.
    pub(super) perp_prices: PerpPrices,
    /// The streams that are read from the source, each with the block above which it has them.
    streams: Vec<(Stream, Height)>,
    /// The last block read from there.
    height: Height,
    /// Where the gateway began to follow the node. From there on, the cursor reads.
    start: Height,
    cursor: Cursor,
}

impl Rebuild {
    /// For a gateway that began at `start`: ever longer passes, as far as the source and the window reach. It blocks.
    pub fn passes(store: &Store, start: Stamp, window: Duration) -> Result<Vec<Self>, Error> {
        let is_written = store.recent().is_written;
        let mut firsts = Vec::new();
        for stream in Stream::EVENTS.into_iter().filter(|&stream| is_written[stream]) {
            firsts.push((stream, store.first_height(Lane::Node(stream)).unwrap_or(start.height).min(start.height)));
        }
        let leading = firsts.iter().find(|(stream, _)| *stream == Stream::Fills).or(firsts.first());
        let Some(&(leading, first)) = leading else { return Ok(Vec::new()) };
        let height_before = |span: Duration| {
            let time = start.time.saturating_sub(span.as_millis().try_into().unwrap_or(u64::MAX));
            Ok::<_, Error>(store.height_at(Lane::Node(leading), time)?.unwrap_or(first).min(start.height))
        };
        let oldest = height_before(window)?;
        let mut heights = vec![start.height.saturating_sub(FIRST_PASS_BLOCKS), height_before(SECOND_PASS)?, oldest];
        heights.dedup_by(|next, last| *next >= *last || *last <= oldest);

        let passes = heights.into_iter().enumerate().map(|(pass, height)| {
            let height = height.max(oldest);
            let mut streams = firsts.clone();
            streams.retain(|&(stream, _)| pass == 0 || stream != Stream::Statuses);
            let lanes = streams.iter().filter(|(stream, _)| *stream != Stream::Statuses);
            let cursor =
                Cursor::new(lanes.map(|&(stream, _)| (Lane::Node(stream), start.height)).collect(), Pace::Apart, None);
            let mut tape = Tape::default();
            let began = store.source.stamp_after(leading, height).map_err(Error::unavailable)?;
            tape.whole_since = began.map_or(start.time, |began| began.time.min(start.time));
            let liquidations = Ring::new(Lane::Liquidations, Stamp::new(height, 0));
            let has_prices = pass == 0 && is_written[Stream::Oracle];
            let perp_prices = if has_prices { last_prices(store, start.height) } else { PerpPrices::default() };
            Ok(Self { tape, liquidations, gaps: Vec::new(), perp_prices, streams, height, start: start.height, cursor })
        });
        passes.collect()
    }

    /// Does a little. Returns `false` once the rest is for [`MarketState::adopt`](super::MarketState::adopt).
    pub fn advance(&mut self, store: &Store) -> Result<bool, Error> {
        if self.height < self.start {
            self.read_chunk(store)?;
        } else if !self.is_near(store) {
            let missed = self.cursor.fetch(store)?;
            self.take(missed);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    pub(super) fn is_near(&self, store: &Store) -> bool {
        self.cursor.is_near(store)
    }

    /// Takes in all that has been published. Call it on the book thread.
    pub(super) fn finish(&mut self, store: &Store) -> Result<(), Error> {
        let missed = self.cursor.fetch_rest(store)?;
        self.take(missed);
        Ok(())
    }

    fn read_chunk(&mut self, store: &Store) -> Result<(), Error> {
        let later_starts = self.streams.iter().map(|&(_, first)| first).filter(|&first| first > self.height);
        let through = later_starts.chain([self.start, self.height + CHUNK_BLOCKS]).min().unwrap_or(self.start);
        let streams = self.streams.iter().filter(|&&(_, first)| first <= self.height).map(|&(stream, _)| stream);
        let (mut updates, streams): (Vec<_>, Vec<_>) = (Vec::new(), streams.collect());
        for item in store.source.read(&streams, self.height, through) {
            match item.map_err(Error::unavailable)? {
                Item::Gap(gap) if is_only_unfinished(gap, self.start) => {}
                Item::Gap(gap) => updates.push((gap.after, Update::Gap(gap))),
                // They are large, and their order among the others does not matter.
                Item::Batch(batch) if batch.stream == Stream::Statuses => {
                    Update::of_events(&batch).iter().for_each(|update| self.record(update));
                }
                Item::Batch(batch) => {
                    updates.extend(Update::of_events(&batch).map(|update| (batch.stamp.height, update)))
                }
            }
        }
        updates.sort_by_key(|&(height, _)| height);
        updates.iter().for_each(|(_, update)| self.record(update));
        self.height = through;
        Ok(())
    }

    fn take(&mut self, mut missed: Missed) {
        while let Some(step) = self.cursor.take(&mut missed) {
            match step {
                Replayed::Gap(gap) => self.record(&Update::Gap(gap)),
                Replayed::Block(parts, _) => {
                    parts.iter().filter_map(|part| part.update()).for_each(|it| self.record(it))
                }
            }
        }
    }

    fn record(&mut self, update: &Update) {
        let loss = update.loss().filter(|gap| gap.cause != Cause::Unwritten);
        self.gaps.extend(loss.filter(|gap| gap.stream == Stream::Fills && gap.last() <= self.start));
        self.tape.record(update, &mut |content| {
            if let Content::Liquidations(found) = &content {
                self.liquidations.push(found.fills.stamp, content);
            }
        });
    }
}

/// Those that the blocks just before `start` set. A dex sets them every few seconds, so a failure costs little.
fn last_prices(store: &Store, start: Height) -> PerpPrices {
    let mut prices = PerpPrices::default();
    let Ok(first) = store.first_height(Lane::Node(Stream::Oracle)) else { return prices };
    let after = start.saturating_sub(FIRST_PASS_BLOCKS).max(first).min(start);
    for item in store.source.read(&[Stream::Oracle], after, start) {
        match item {
            Ok(Item::Batch(batch)) => drop(prices.follow(&OraclePrices::parse(&batch))),
            Ok(Item::Gap(gap)) if is_only_unfinished(gap, start) => {}
            Ok(Item::Gap(_)) => prices = PerpPrices::default(),
            Err(_) => return PerpPrices::default(),
        }
    }
    prices
}

/// Nothing shows that a `streaming` node's last block is whole, and it nearly always is.
fn is_only_unfinished(gap: Gap, last: Height) -> bool {
    gap.cause == Cause::Unwritten && gap.after + 1 == last
}
