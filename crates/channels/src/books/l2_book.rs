//! `l2Book`: the top of a book, whole, whenever it changes.

use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::Stamp;
use hypergate_core::book::Lease;

use super::repeats::Repeats;
use super::top::{self, EMPTY, Shape, Top, USUAL_DEPTH};
use crate::channel::{Channel, Cost, Due, Earliness};
use crate::coins::{Coins, MarketTypes};
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::levels::BookLevels;
use crate::market::{Answer, Start, Viewer};
use crate::message::Messages;
use crate::mirror::{Mirror, MirroredBook};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{FreshBook, Kind, Publication, Subject};

const FAST_DEPTH: usize = 5;
const MAX_DEPTH: usize = 1_000;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L2Book {
    coins: Coins,
    shape: Shape,
    /// `mantissa` and `nLevels` as they were asked for. Some spellings share a shape, and are different subscriptions.
    spelling: (Option<u8>, Option<usize>),
}

#[derive(Default)]
pub struct State {
    /// The fingerprint of each book's last message, by its market's number. One that is absent is [`EMPTY`].
    sent: HashMap<u64, u64>,
    /// The numbers of the named coins, sorted.
    named: Vec<u64>,
    /// Every change up to this [step](Mirror::step) has been sent.
    sent_through: u64,
    round: Option<Round>,
    /// Only in Hyperliquid's dialect.
    repeats: Option<Box<Repeats>>,
    _mirrored: Vec<Lease>,
}

/// One pass over the books that have changed.
#[derive(Clone, Copy)]
struct Round {
    /// The mirror's step at which it began.
    step: u64,
    next_number: u64,
}

impl Channel for L2Book {
    type View = Vec<BookLevels>;
    type State = State;

    fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Error> {
        let figures: Option<u8> = subscription.or_default("nSigFigs", ())?;
        let mantissa: Option<u8> = subscription.or_default("mantissa", ())?;
        let fast: bool = subscription.or_default("fast", false)?;
        let asked_depth = subscription.optional("nLevels")?;
        let rounding = top::rounding(figures, mantissa)?;
        let depth = match (asked_depth, fast) {
            (None, false) => USUAL_DEPTH,
            (None, true) => FAST_DEPTH,
            (Some(depth @ 1..=MAX_DEPTH), false) => depth,
            _ => return Err(Error::Invalid),
        };
        let coins = Coins::parse(subscription, MarketTypes::ALL)?;
        Ok(Self { coins, shape: Shape { depth, rounding, fast, dialect }, spelling: (mantissa, asked_depth) })
    }

    fn earliness(&self) -> Earliness {
        Earliness::ByKey
    }

    fn kinds(&self) -> &'static [Kind] {
        match self.shape.dialect {
            Dialect::Goldrush => &[Kind::Diffs, Kind::Sync, Kind::Delisted],
            Dialect::Hyperliquid => &[Kind::Diffs, Kind::Sync, Kind::Delisted, Kind::Tick],
        }
    }

    fn subjects(&self) -> Vec<Subject> {
        self.coins.subjects()
    }

    fn replaces(&self, earlier: &Self) -> bool {
        let are_wildcards = self.coins.is_wildcard() && earlier.coins.is_wildcard();
        are_wildcards && (self.shape, self.spelling) == (earlier.shape, earlier.spelling)
    }

    fn breadth(&self) -> usize {
        self.coins.usual_count()
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Self::View, Error> {
        market.levels(&self.coins, start)
    }

    fn greet(self: &Arc<Self>, state: &mut State, books: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        if joiner.step == 0 {
            state._mirrored = joiner.mirror.add(&self.coins, books);
            state.named = books.iter().filter(|_| !self.coins.is_wildcard()).map(|book| book.number).collect();
            state.named.sort_unstable();
            if self.shape.dialect == Dialect::Hyperliquid {
                state.repeats.get_or_insert_default();
            }
        }
        let Some(book) = books.get(joiner.step) else { return Greeting::Done };
        if book.is_stale {
            return Greeting::More;
        }
        let top = Top::of(self.shape, |side| book.levels.side(side));
        let frame = || top.frame(&book.coin, joiner.cut.stamp, self.shape).clone();

        // The other subscribers may be owed this very state, and it is about to be recorded as sent.
        let has_changed = state.note_sent(book.number, top.fingerprint, joiner.cut.stamp);
        if has_changed {
            joiner.others.latest(book.number, frame());
        }
        let is_news = match joiner.replaced::<Self>() {
            Some((earlier, was_current)) if earlier.coins.covers(&book.coin) => !was_current,
            _ => !self.coins.is_wildcard() || top.fingerprint != EMPTY || has_changed,
        };
        if is_news {
            joiner.out.latest(book.number, frame());
        }
        Greeting::More
    }

    fn follow(&self, state: &mut State, publication: &Publication, mirror: &Mirror) -> Due {
        if publication.kind() == Kind::Sync {
            for FreshBook { book, .. } in publication.resynced(|coin| self.coins.covers(coin)) {
                state.note_sent(
                    book.number,
                    Top::of(self.shape, |side| book.levels.side(side)).fingerprint,
                    publication.stamp,
                );
            }
            return Due::Encode;
        }
        if let Some(repeats) = state.repeats.as_mut().filter(|_| publication.kind() == Kind::Tick) {
            let is_shown = |number| state.sent.contains_key(&number) || state.named.binary_search(&number).is_ok();
            let count = repeats.find_due(publication.stamp.time, is_shown);
            return if count == 0 { Due::Nothing } else { Due::States(count, self.cost()) };
        }
        let Some(diffs) = publication.diffs() else {
            // Coins were delisted. Any of them that is still here had become empty before its turn came.
            state.sent.retain(|&number, _| mirror.get(number).is_some());
            return Due::Nothing;
        };
        if state.round.is_none() {
            state.sent_through = mirror.step().saturating_sub(1);
            state.round = Some(Round { step: mirror.step(), next_number: 0 });
        }
        Due::States(self.breadth().min(diffs.coins().len()), self.cost())
    }

    fn encode(&self, _: &State, publication: &Publication, out: &mut Messages) {
        for FreshBook { book, .. } in publication.resynced(|coin| self.coins.covers(coin)) {
            let top = Top::of(self.shape, |side| book.levels.side(side));
            out.latest(book.number, top.frame(&book.coin, publication.stamp, self.shape).clone());
        }
    }

    fn send_state(&self, state: &mut State, mirror: &Mirror, out: &mut Messages) -> bool {
        let round = state.round.take();
        let Some(block) = mirror.block() else { return false };
        let Some(round) = round else { return self.repeat(state, mirror, out).is_some() };
        let Some(MirroredBook { book, .. }) = self.next_changed(state, round.next_number, mirror) else {
            // If blocks came during the round, it has passed some of the books that they changed.
            state.sent_through = round.step;
            state.round = (mirror.step() > round.step).then_some(Round { step: mirror.step(), next_number: 0 });
            return state.round.is_some() || state.repeats.is_some();
        };
        state.round = Some(Round { next_number: book.number + 1, ..round });

        let top = Top::shared(block, book, self.shape);
        if state.note_sent(book.number, top.fingerprint, block.stamp) {
            out.latest(book.number, top.frame(&book.coin, block.stamp, self.shape).clone());
        }
        true
    }
}

impl L2Book {
    fn cost(&self) -> Cost {
        match self.shape {
            Shape { depth: USUAL_DEPTH | FAST_DEPTH, rounding: None, .. } => Cost::Low,
            // Rounding can walk a whole book.
            Shape { depth: USUAL_DEPTH | FAST_DEPTH, .. } => Cost::Medium,
            _ => Cost::High,
        }
    }

    /// Sends the next quiet book again. `None` if none is due.
    fn repeat(&self, state: &mut State, mirror: &Mirror, out: &mut Messages) -> Option<()> {
        let (repeats, block) = state.repeats.as_mut().zip(mirror.block())?;
        let number = repeats.take(block.stamp.time)?;
        if let Some(MirroredBook { book, .. }) = mirror.get(number).filter(|mirrored| !mirrored.book.is_stale) {
            repeats.note_sent(number, block.stamp.time);
            out.latest(number, Top::shared(block, book, self.shape).frame(&book.coin, block.stamp, self.shape).clone());
        }
        Some(())
    }

    /// The first covered book, from this number on, that has changed since the last whole round.
    fn next_changed<'a>(&self, state: &State, from: u64, mirror: &'a Mirror) -> Option<&'a MirroredBook> {
        let has_changed = |mirrored: &&MirroredBook| mirrored.changed_at > state.sent_through;
        if self.coins.is_wildcard() {
            return mirror.books_from(from).filter(has_changed).find(|mirrored| self.coins.covers(&mirrored.book.coin));
        }
        let rest = &state.named[state.named.partition_point(|&number| number < from)..];
        rest.iter().filter_map(|&number| mirror.get(number)).find(has_changed)
    }
}

impl State {
    /// Returns whether it differs from what was sent before.
    fn note_sent(&mut self, number: u64, fingerprint: u64, stamp: Stamp) -> bool {
        let before =
            if fingerprint == EMPTY { self.sent.remove(&number) } else { self.sent.insert(number, fingerprint) };
        let differs = before.unwrap_or(EMPTY) != fingerprint;
        if let Some(repeats) = self.repeats.as_mut().filter(|repeats| differs || !repeats.has(number)) {
            repeats.note_sent(number, stamp.time);
        }
        differs
    }
}

pub fn answer(request: &mut Subscription, dialect: Dialect, market: &mut Viewer) -> Result<Answer, Error> {
    let shape = L2Book::parse(request, dialect)?.shape;
    // Hyperliquid answers an unknown coin in the same way.
    let found = match market.fresh_market(&request.coin()?) {
        Err(Error::Invalid) => return Ok(Answer::Ready(b"null".into())),
        found => found?,
    };
    let mut json = Vec::new();
    Top::of(shape, |side| found.depth().levels(side)).put(&mut json, &found.coin, market.books.stamp, shape);
    Ok(Answer::Ready(json))
}
