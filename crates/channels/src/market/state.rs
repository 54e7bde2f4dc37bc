use std::sync::Arc;
use std::time::Instant;

use hypergate_core::book::Books;
use hypergate_core::update::Update;
use hypergate_core::{ByStream, Coin, Decimal, Follower, Health, Millis, Stamp, Stream, Timing};

use super::checksums::Checksums;
use super::copies::Copies;
use super::early::EarlyState;
use super::mids::MidPrices;
use super::perp_prices::PerpPrices;
use super::queues::Queues;
use super::rebuild::Rebuild;
use super::tape::Tape;
use super::watch::Watch;
use super::whole_blocks::WholeBlocks;
use crate::levels::BookLevels;
use crate::message::Extent;
use crate::past::{Lane, Ring, Store};
use crate::publication::{Content, FreshBook, Kind, Publication};
use crate::status::{FeedStatus, STATUS_INTERVAL};

const TICK_INTERVAL: Millis = 1_000;

/// Follows every update, and turns it into publications.
pub struct MarketState {
    pub(crate) epoch: Arc<str>,
    pub(crate) store: Arc<Store>,
    pub(crate) copies: Copies,
    pub(crate) checksums: Checksums,
    pub(crate) early: EarlyState,
    pub(crate) mids: MidPrices,
    pub(crate) perp_prices: PerpPrices,
    pub(crate) queues: Queues,
    pub(crate) tape: Tape,
    whole_blocks: WholeBlocks,
    /// The chain's time at the last [`Content::Tick`].
    ticked_at: Millis,
    watch: Watch,
    status: FeedStatus,
    /// The status that was published last, and when.
    published: Option<(Arc<FeedStatus>, Instant)>,
}

impl MarketState {
    pub fn new(store: Arc<Store>) -> Self {
        let (epoch, copies, checksums, early, mids, tape, whole_blocks, ticked_at, watch, status) = Default::default();
        Self {
            epoch,
            store,
            copies,
            checksums,
            early,
            mids,
            perp_prices: PerpPrices::default(),
            queues: Queues::default(),
            tape,
            whole_blocks,
            ticked_at,
            watch,
            status,
            published: None,
        }
    }

    /// Call it at the first snapshot. All that comes after that block will be recorded.
    pub fn begin(&mut self, start: Stamp) {
        Lane::all().for_each(|lane| self.store.replace(lane, Ring::new(lane, start)));
        self.store.recent().whole = start;
        self.tape.whole_since = start.time;
    }

    /// Takes one of the follower's updates, which is for all subscribers unless it has a `timing`.
    pub fn record(
        &mut self,
        (timing, update): (Option<Timing>, &Update),
        follower: &Follower,
        publish: &mut impl FnMut(Publication),
    ) {
        let books = follower.books();
        match timing {
            None => {
                self.early.follow(update, books);
                if let Update::Diffs(_) = update {
                    self.early.forget_copies();
                }
                self.record_whole(update, books, publish);
            }
            Some(Timing::Whole) => self.record_whole(update, books, &mut |publication| {
                let is_told_apart = Kind::EARLY.contains(&publication.kind());
                publish(publication.only_for(timing.filter(|_| is_told_apart)));
            }),
            Some(Timing::Early) => {
                let stamp = update.stamp().unwrap_or(books.stamp);
                let mut publish =
                    |content| publish(Publication::new(content, stamp, self.epoch.clone()).only_for(timing));
                publish(Content::Update(update.clone()));
                self.early.keep(update);
                self.early.follow(update, follower.early_books().unwrap_or(books)).into_iter().for_each(publish);
            }
        }
    }

    /// Publishes the update itself first, so that the hubs can start on it while the rest is worked out.
    fn record_whole(&mut self, update: &Update, books: &Books, publish: &mut impl FnMut(Publication)) {
        if let Update::Reset(_) | Update::Stale(_) = update {
            self.store.recent().book_faults += 1;
        }
        if let Update::Reset(_) = update {
            self.epoch = uuid::Uuid::new_v4().to_string().into();
        }
        let stamp = match update {
            &Update::Progress(stream, stamp) => return self.store.advance(stream, stamp),
            // The last block that these books' subscribers have whole.
            Update::Reset(_) | Update::Stale(_) => self.store.recent().through(Stream::Diffs),
            _ => update.stamp().unwrap_or(books.stamp),
        };
        let (epoch, store) = (self.epoch.clone(), self.store.clone());
        let mut publish = |content: Content| {
            let kept = lane_of(&content).map(|lane| (lane, content.clone()));
            publish(Publication::new(content, stamp, epoch.clone()));
            kept.into_iter().for_each(|(lane, content)| store.push(lane, stamp, content));
        };
        if let Some(gap) = update.loss() {
            // The next price mends the loss of one, so no client is told of it.
            if gap.stream != Stream::Oracle {
                store.recent().add_gap(gap);
            }
            publish(Content::Update(Update::Gap(gap)));
        }
        match update {
            Update::Gap(_) => {}
            Update::Oracle(prices) => publish(Content::Prices(self.perp_prices.follow(prices))),
            Update::Resynced(coins) => publish(Content::Resynced(self.fresh_books(coins, books))),
            _ => publish(Content::Update(update.clone())),
        }
        self.tape.record(update, &mut publish);
        self.follow(update, stamp, books, &mut publish);
    }

    fn follow(&mut self, update: &Update, stamp: Stamp, books: &Books, publish: &mut impl FnMut(Content)) {
        self.queues.follow(update, books);
        let trades = &self.tape.trades;
        match update {
            &Update::Reset(stamp) => {
                self.store.replace(Lane::Node(Stream::Diffs), Ring::new(Lane::Node(Stream::Diffs), stamp));
                self.copies = Copies::default();
                self.checksums = Checksums::default();
                self.mids.start_again(books, trades);
            }
            Update::Orders(orders) => {
                if let Some(sums) = self.checksums.follow(orders, books) {
                    publish(Content::Checksums(orders.clone(), sums));
                }
                orders.diffs.coins().for_each(|diffs| self.mids.refresh(diffs.coin(), books, trades));
            }
            Update::Stale(coins) | Update::Resynced(coins) => {
                coins.iter().for_each(|coin| self.mids.refresh(coin, books, trades));
            }
            Update::Fills(fills) => fills.traded_coins().for_each(|coin| self.mids.refresh(coin, books, trades)),
            Update::Delisted(coins) => {
                for coin in coins.iter() {
                    self.copies.forget(coin);
                    self.tape.forget(coin);
                }
                self.mids.forget(coins);
            }
            _ => {}
        }
        if let Update::Statuses(_) | Update::Fills(_) | Update::Twaps(_) | Update::Misc(_) = update {
            self.whole_blocks.push(stamp, update.clone());
        }
    }

    fn fresh_books(&mut self, coins: &[Coin], books: &Books) -> Arc<[FreshBook]> {
        let fresh = coins.iter().filter_map(|coin| books.get(coin)).map(|market| {
            self.copies.forget(&market.coin);
            let levels = self.copies.copy_levels(market);
            FreshBook {
                book: BookLevels { coin: market.coin.clone(), number: market.number, levels, is_stale: false },
                orders: market.book.copy().into(),
                orders_checksum: self.checksums.start_again(market),
                untriggered: market.untriggered.values().cloned().collect(),
            }
        });
        fresh.collect()
    }

    /// Publishes what has piled up. Call it between blocks, and after each view. `books` is `None` unless they are live.
    pub fn settle(
        &mut self,
        books: Option<&Books>,
        (health, is_written): (&Health, ByStream<bool>),
        now: Instant,
        publish: &mut impl FnMut(Publication),
    ) {
        let mut recent = self.store.recent();
        recent.is_written = is_written;
        self.status.through = ByStream::from_fn(|stream| is_written[stream].then(|| recent.through(stream)));
        let last = recent.through(Stream::Statuses);
        drop(recent);
        self.watch.judge(&mut self.status, health, now);

        let epoch = self.epoch.clone();
        let mut publish = |content, stamp| publish(Publication::new(content, stamp, epoch.clone()));
        let moving = Stream::EVENTS.into_iter().filter(|stream| !self.status.stalled.contains(stream));
        let throughs = moving.filter_map(|stream| self.status.through[stream]);
        let mut whole = throughs.min_by_key(|stamp| stamp.height).unwrap_or(last).later(self.store.recent().whole);
        let lowest = self.published_through(&[Kind::Block]).height;
        while let Some((stamp, updates)) = self.whole_blocks.pop_through(whole.height) {
            whole = whole.later(stamp);
            publish(Content::Block(updates, Extent::of(stamp.height, lowest)), stamp);
        }
        self.store.recent().whole = whole;
        self.status.history_from = Some(self.tape.whole_since);

        if let Some((books, mids)) = books.and_then(|books| Some((books, self.mids.take_changes()?))) {
            publish(Content::Mids(mids), books.stamp);
        }
        if let Some(books) = books.filter(|books| books.stamp.time.abs_diff(self.ticked_at) >= TICK_INTERVAL) {
            self.ticked_at = books.stamp.time;
            publish(Content::Tick, books.stamp);
        }
        self.tape.twaps.take_changes().into_iter().for_each(|states| publish(Content::TwapStates(states), last));
        if let Some((books, news)) = books.and_then(|books| Some((books, self.queues.take_news(books)?))) {
            publish(Content::Queues(news), books.stamp);
        }

        let is_due =
            |(told, at): &(Arc<FeedStatus>, Instant)| told.differs(&self.status) || now - *at >= STATUS_INTERVAL;
        if self.published.as_ref().is_none_or(is_due) {
            let (status, _) = self.published.insert((self.status(), now));
            publish(Content::Status(status.clone()), last);
            self.store.sweep();
        }
    }

    /// Takes an upstream's prices for one dex, which stand in where a listed coin has no mid and no trade.
    pub fn set_fallback_mids(&mut self, dex: &str, prices: Vec<(Coin, Decimal)>, books: &Books) {
        self.mids.set_fallbacks(dex, prices, books, &self.tape.trades);
    }

    /// As of the last [`settle`](Self::settle).
    pub fn status(&self) -> Arc<FeedStatus> {
        Arc::new(self.status.clone())
    }

    /// The last block of which these kinds were published.
    pub(crate) fn published_through(&self, kinds: &[Kind]) -> Stamp {
        self.status.published_through(kinds.iter().copied()).unwrap_or_default()
    }

    /// Goes on with what a rebuild has worked out. Gives it back if it has more to catch up on.
    pub fn adopt(
        &mut self,
        mut rebuild: Box<Rebuild>,
        books: &Books,
        publish: &mut impl FnMut(Publication),
    ) -> Result<(), Box<Rebuild>> {
        if !rebuild.is_near(&self.store) || rebuild.finish(&self.store).is_err() {
            return Err(rebuild);
        }
        let Rebuild { mut tape, mut liquidations, gaps, perp_prices, .. } = *rebuild;
        let mut recent = self.store.recent();
        liquidations.through = recent.through(Stream::Fills);
        gaps.into_iter().for_each(|gap| recent.add_gap(gap));
        drop(recent);
        self.store.replace(Lane::Liquidations, liquidations);

        tape.trades.coins().into_iter().filter(|coin| books.get(coin).is_none()).for_each(|coin| tape.forget(&coin));
        let candles = tape.candles.news_to(&self.tape.candles, books.stamp.time);
        let old = std::mem::replace(&mut self.tape, tape);
        self.tape.inherit(old);
        self.tape.trades.coins().iter().for_each(|coin| self.mids.refresh(coin, books, &self.tape.trades));
        publish(Publication::new(Content::Candles(candles), books.stamp, self.epoch.clone()));
        let prices = Content::Prices(self.perp_prices.inherit(&perp_prices));
        publish(Publication::new(prices, self.published_through(&[Kind::Prices]), self.epoch.clone()));
        Ok(())
    }
}

/// Where it is kept for those who resume.
fn lane_of(content: &Content) -> Option<Lane> {
    match content.kind() {
        Kind::Liquidations => Some(Lane::Liquidations),
        kind @ (Kind::Diffs | Kind::Statuses | Kind::Fills | Kind::Twaps | Kind::Misc) => {
            Some(Lane::Node(kind.streams()[0]))
        }
        _ => None,
    }
}
