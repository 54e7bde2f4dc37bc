//! `l2Book`: the top of a book, whole, whenever it changes.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock, OnceLock};

use foldhash::HashMap;
use foldhash::quality::RandomState;
use hypergate_core::book::{Lease, Level, Rounding, top_levels};
use hypergate_core::json::put;
use hypergate_core::{Coin, Decimal, Height, Side, Stamp};

use super::l2_json::{LEVEL_BYTES, put_sides};
use crate::channel::{Channel, Cost, Due};
use crate::coins::{Coins, MarketTypes};
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::levels::BookLevels;
use crate::market::{Answer, Start, Viewer};
use crate::message::{Frame, Messages};
use crate::mirror::{Mirror, MirroredBook};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{FreshBook, Kind, Publication, Subject};

const USUAL_DEPTH: usize = 20;
const FAST_DEPTH: usize = 5;
const MAX_DEPTH: usize = 1_000;
/// The fingerprint of a book with no levels.
const EMPTY: u64 = 0;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L2Book {
    coins: Coins,
    shape: Shape,
    /// `mantissa` and `nLevels` as they were asked for. Some spellings share a shape, and are different subscriptions.
    spelling: (Option<u8>, Option<usize>),
}

/// All that decides a message's bytes, apart from the book.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Shape {
    depth: usize,
    rounding: Option<Rounding>,
    fast: bool,
    dialect: Dialect,
}

/// What a message shows.
struct Top {
    levels: [Vec<Level>; 2],
    spread: Option<Decimal>,
    /// A 64-bit hash of the above. Keeping the levels themselves would take megabytes for each wildcard.
    fingerprint: u64,
    frame: OnceLock<Frame>,
}

#[derive(Default)]
pub struct State {
    /// The fingerprint of each book's last message, by its market's number. One that is absent is [`EMPTY`].
    sent: HashMap<u64, u64>,
    /// The numbers of the named coins, sorted.
    named: Vec<u64>,
    /// Every change up to this block has been sent.
    sent_through: Height,
    round: Option<Round>,
    _mirrored: Vec<Lease>,
}

/// One pass over the books that have changed.
#[derive(Clone, Copy)]
struct Round {
    /// The block at which it began.
    height: Height,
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
        let rounding = match (figures, mantissa) {
            (None, None) => None,
            (Some(figures @ 2..=5), None) => Some(Rounding { figures, mantissa: 1 }),
            (Some(5), Some(mantissa @ (1 | 2 | 5))) => Some(Rounding { figures: 5, mantissa }),
            _ => return Err(Error::Invalid),
        };
        let depth = match (asked_depth, fast) {
            (None, false) => USUAL_DEPTH,
            (None, true) => FAST_DEPTH,
            (Some(depth @ 1..=MAX_DEPTH), false) => depth,
            _ => return Err(Error::Invalid),
        };
        let coins = Coins::parse(subscription, MarketTypes::ALL)?;
        Ok(Self { coins, shape: Shape { depth, rounding, fast, dialect }, spelling: (mantissa, asked_depth) })
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Diffs, Kind::Sync, Kind::Delisted]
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
        }
        let Some(book) = books.get(joiner.step) else { return Greeting::Done };
        if book.is_stale {
            return Greeting::More;
        }
        let top = Top::of(self.shape, |side| book.levels.side(side));
        let frame = || top.frame(&book.coin, joiner.cut.stamp, self.shape).clone();

        // The other subscribers may be owed this very state, and it is about to be recorded as sent.
        let has_changed = state.note_sent(book.number, top.fingerprint);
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
                state.note_sent(book.number, Top::of(self.shape, |side| book.levels.side(side)).fingerprint);
            }
            return Due::Encode;
        }
        let Some(diffs) = publication.diffs() else {
            // Coins were delisted. Any of them that is still here had become empty before its turn came.
            state.sent.retain(|&number, _| mirror.get(number).is_some());
            return Due::Nothing;
        };
        if state.round.is_none() {
            state.sent_through = publication.stamp.height.saturating_sub(1);
            state.round = Some(Round { height: publication.stamp.height, next_number: 0 });
        }
        let cost = match self.shape {
            Shape { depth: USUAL_DEPTH | FAST_DEPTH, rounding: None, .. } => Cost::Low,
            // Rounding can walk a whole book.
            Shape { depth: USUAL_DEPTH | FAST_DEPTH, .. } => Cost::Medium,
            _ => Cost::High,
        };
        Due::States(self.breadth().min(diffs.coins().len()), cost)
    }

    fn encode(&self, _: &State, publication: &Publication, out: &mut Messages) {
        for FreshBook { book, .. } in publication.resynced(|coin| self.coins.covers(coin)) {
            let top = Top::of(self.shape, |side| book.levels.side(side));
            out.latest(book.number, top.frame(&book.coin, publication.stamp, self.shape).clone());
        }
    }

    fn send_state(&self, state: &mut State, mirror: &Mirror, out: &mut Messages) -> bool {
        let (Some(round), Some(block)) = (state.round.take(), mirror.block()) else { return false };
        let Some(MirroredBook { book, .. }) = self.next_changed(state, round.next_number, mirror) else {
            // If blocks came during the round, it has passed some of the books that they changed.
            state.sent_through = round.height;
            state.round =
                (block.stamp.height > round.height).then_some(Round { height: block.stamp.height, next_number: 0 });
            return state.round.is_some();
        };
        state.round = Some(Round { next_number: book.number + 1, ..round });

        let top = block.shared((book.number, self.shape), || {
            let top = Top::of(self.shape, |side| book.levels.side(side));
            let bytes = top.level_count() * (size_of::<Level>() + LEVEL_BYTES);
            (Arc::new(top), bytes)
        });
        if let Some(diffs) = block.diffs().filter(|_| state.note_sent(book.number, top.fingerprint)) {
            out.latest(book.number, top.frame(&book.coin, diffs.stamp, self.shape).clone());
        }
        true
    }
}

impl L2Book {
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
    fn note_sent(&mut self, number: u64, fingerprint: u64) -> bool {
        let before =
            if fingerprint == EMPTY { self.sent.remove(&number) } else { self.sent.insert(number, fingerprint) };
        before.unwrap_or(EMPTY) != fingerprint
    }
}

impl Top {
    /// `side` gives all of a side's levels, best first.
    fn of<I: Iterator<Item = Level>>(shape: Shape, side: impl Fn(Side) -> I) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        let levels = Side::BOTH.map(|which| top_levels(side(which), which, shape.depth, shape.rounding));
        let spread = shape.rounding.and_then(|_| Some(side(Side::Ask).next()?.px - side(Side::Bid).next()?.px));
        let is_empty = levels.iter().all(Vec::is_empty);
        let fingerprint = if is_empty { EMPTY } else { HASHER.hash_one((&levels, spread)).max(EMPTY + 1) };
        Self { levels, spread, fingerprint, frame: OnceLock::new() }
    }

    fn level_count(&self) -> usize {
        self.levels.iter().map(Vec::len).sum()
    }

    /// Made on first use.
    fn frame(&self, coin: &Coin, stamp: Stamp, shape: Shape) -> &Frame {
        self.frame.get_or_init(|| {
            Frame::build(160 + self.level_count() * LEVEL_BYTES, |out| {
                put!(out, r#"{"channel":"l2Book","data":"#);
                self.put(out, coin, stamp, shape);
                out.push(b'}');
            })
        })
    }

    fn put(&self, out: &mut Vec<u8>, coin: &Coin, stamp: Stamp, shape: Shape) {
        put!(out, r#"{"coin":"#, coin, r#","time":"#, stamp.time);
        if shape.dialect == Dialect::Goldrush {
            put!(out, r#","block_height":"#, stamp.height);
        }
        put!(out, r#","levels":"#);
        put_sides(out, |side| self.levels[side as usize].iter().copied());
        if shape.fast {
            put!(out, r#","fast":true"#);
        }
        if let Some(spread) = self.spread {
            put!(out, r#","spread":"#, spread);
        }
        out.push(b'}');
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
    Top::of(shape, |side| found.book.levels(side)).put(&mut json, &found.coin, market.books.stamp, shape);
    Ok(Answer::Ready(json))
}
