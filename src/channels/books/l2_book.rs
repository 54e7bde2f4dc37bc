//! `l2Book`: the top of a book, whole, whenever it changes.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::level_json::{LEVEL_BYTES, Levels};
use crate::book::{Book, Books, CoinId, Level, Rounding};
use crate::channels::coins::{Audience, Coins, MarketTypes};
use crate::channels::{Answer, Channel, Context, Event, Joiner};
use crate::domain::json::put;
use crate::domain::{Decimal, Side};
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

const USUAL_DEPTH: usize = 20;
const FAST_DEPTH: usize = 5;
const MAX_DEPTH: usize = 1_000;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    coins: Coins,
    shape: Shape,
    /// As asked for. Some spellings share a shape, and are different subscriptions all the same.
    spelling: (Option<u8>, Option<usize>),
}

/// All that decides a message's bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Shape {
    depth: usize,
    rounding: Option<Rounding>,
    fast: bool,
    dialect: Dialect,
}

/// What a message shows.
#[derive(Default, PartialEq, Eq)]
struct View {
    levels: Levels,
    spread: Option<Decimal>,
}

#[derive(Default)]
struct Feed {
    audience: Audience,
    /// For watched coins. One that is absent shows an empty book.
    sent: HashMap<CoinId, View>,
}

#[derive(Default)]
pub struct L2Book {
    /// Of the usual depths, which are few and go out with every block.
    usual: HashMap<Shape, Feed>,
    /// Of the other depths. Clients can ask for thousands, so these are made between blocks.
    put_off: HashMap<Shape, Feed>,
    /// The coins that changed since `round` was planned.
    changed: BTreeSet<CoinId>,
    /// The shapes that have yet to look at `round_coins`, and how far the last of them has come.
    round: Vec<(Shape, usize)>,
    round_coins: Vec<CoinId>,
    scratch: View,
}

impl Channel for L2Book {
    type Topic = Topic;
    const TYPE: &str = "l2Book";
    const QUERIES: &[&str] = &["l2Book"];

    fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Topic, Invalid> {
        let figures: Option<u8> = subscription.or_default("nSigFigs", ())?;
        let mantissa: Option<u8> = subscription.or_default("mantissa", ())?;
        let fast: bool = subscription.or_default("fast", false)?;
        let asked_depth = subscription.optional("nLevels")?;
        let rounding = match (figures, mantissa) {
            (None, None) => None,
            (Some(figures @ 2..=5), None) => Some(Rounding { figures, mantissa: 1 }),
            (Some(5), Some(mantissa @ (1 | 2 | 5))) => Some(Rounding { figures: 5, mantissa }),
            _ => return Err(Invalid::Subscription),
        };
        let depth = match (asked_depth, fast) {
            (None, false) => USUAL_DEPTH,
            (None, true) => FAST_DEPTH,
            (Some(depth @ 1..=MAX_DEPTH), false) => depth,
            _ => return Err(Invalid::Subscription),
        };
        let coins = Coins::parse(subscription, MarketTypes::ALL)?;
        Ok(Topic { coins, shape: Shape { depth, rounding, fast, dialect }, spelling: (mantissa, asked_depth) })
    }

    fn replaces(topic: &Topic, earlier: &Topic) -> bool {
        let are_wildcards = topic.coins.is_wildcard() && earlier.coins.is_wildcard();
        are_wildcards && (topic.shape, topic.spelling) == (earlier.shape, earlier.spelling)
    }

    fn weight(topic: &Topic) -> usize {
        let view_bytes = 2 * topic.shape.depth.min(200) * size_of::<Level>();
        topic.coins.usual_count() * if topic.shape.is_usual() { 16 } else { view_bytes }
    }

    fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
        topic.coins.check(cx)
    }

    fn join(&mut self, topic: &Topic, Joiner { who, replaced, .. }: Joiner<Topic>, cx: &mut Context) {
        let (books, shape) = (cx.books, topic.shape);
        let feed = if shape.is_usual() { &mut self.usual } else { &mut self.put_off }.entry(shape).or_default();
        let was_covered = |coin: CoinId| replaced.is_some_and(|old| old.coins.covers(&books[coin].coin));
        let mut coins = topic.coins.shown(books);
        if replaced.is_some() && !shape.is_usual() {
            // The subscription that this one replaces may have been owed the news that a book is empty.
            let empty = books.iter().filter(|(_, market)| market.book.is_empty() && topic.coins.covers(&market.coin));
            coins.extend(empty.map(|(coin, _)| coin).filter(|&coin| was_covered(coin)));
        }
        for coin in coins {
            // The others may be owed a view that was put off, which this is about to record as sent.
            feed.refresh(coin, shape, false, &mut self.scratch, cx);
            let view = feed.sent.entry(coin).or_default();
            view.look(&books[coin].book, shape);
            if !was_covered(coin) || !shape.is_usual() {
                cx.out.send_latest(who, coin, &view.frame(coin, shape, books));
            }
        }
        feed.audience.add(&topic.coins, who, books);
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, cx: &Context) {
        let feeds = if topic.shape.is_usual() { &mut self.usual } else { &mut self.put_off };
        let Some(Feed { audience, sent }) = feeds.get_mut(&topic.shape) else { return };
        audience.remove(&topic.coins, who, cx.books);
        if audience.is_empty() {
            feeds.remove(&topic.shape);
        } else if topic.coins.is_wildcard() {
            sent.retain(|&coin, _| audience.watches(coin, cx.books));
        } else {
            let unwatched = topic.coins.shown(cx.books).into_iter().filter(|&coin| !audience.watches(coin, cx.books));
            unwatched.for_each(|coin| drop(sent.remove(&coin)));
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        // Rounding can walk a whole book, so it waits for the plain messages.
        let (diffs, rounded) = match event {
            Event::Tops(diffs) => (diffs, false),
            Event::Levels(diffs) => (diffs, true),
            Event::Reset => return self.send_all(cx),
            _ => return,
        };
        for (&shape, feed) in self.usual.iter_mut().filter(|(shape, _)| shape.rounding.is_some() == rounded) {
            diffs.coins().for_each(|coin| feed.refresh(coin, shape, false, &mut self.scratch, cx));
        }
        if rounded && !self.put_off.is_empty() {
            self.changed.extend(diffs.coins());
        }
    }

    /// Makes one view.
    fn catch_up(&mut self, cx: &mut Context) -> bool {
        if self.round.is_empty() && !self.changed.is_empty() {
            self.round_coins = std::mem::take(&mut self.changed).into_iter().collect();
            self.round.extend(self.put_off.keys().map(|&shape| (shape, 0)));
        }
        let Some((shape, done)) = self.round.pop() else { return false };
        if let Some(feed) = self.put_off.get_mut(&shape)
            && let Some(next) =
                (done..self.round_coins.len()).find(|&at| feed.audience.watches(self.round_coins[at], cx.books))
        {
            feed.refresh(self.round_coins[next], shape, false, &mut self.scratch, cx);
            self.round.push((shape, next + 1));
        }
        true
    }

    fn answer(&mut self, request: &mut Subscription, dialect: Dialect, cx: &Context) -> Result<Answer, Invalid> {
        let shape = Self::parse(request, dialect)?.shape;
        // Hyperliquid answers an unknown coin in the same way.
        let Some(coin) = cx.books.find(&request.coin()?) else { return Ok(Answer::Ready(b"null".into())) };
        let mut json = Vec::new();
        self.scratch.look(&cx.books[coin].book, shape);
        self.scratch.put(&mut json, coin, shape, cx.books);
        Ok(Answer::Ready(json))
    }
}

impl L2Book {
    fn send_all(&mut self, cx: &mut Context) {
        for (&shape, feed) in self.usual.iter_mut().chain(&mut self.put_off) {
            for (coin, market) in cx.books.iter() {
                let always = feed.audience.names(coin) || !market.book.is_empty();
                feed.refresh(coin, shape, always, &mut self.scratch, cx);
            }
        }
    }
}

impl Shape {
    fn is_usual(self) -> bool {
        [USUAL_DEPTH, FAST_DEPTH].contains(&self.depth)
    }
}

impl Feed {
    /// Sends the coin's view if anyone watches it, and if it changed or `always`.
    fn refresh(&mut self, coin: CoinId, shape: Shape, always: bool, view: &mut View, cx: &mut Context) {
        if !self.audience.watches(coin, cx.books) {
            return;
        }
        view.look(&cx.books[coin].book, shape);
        let sent = self.sent.entry(coin).or_default();
        if always || view != sent {
            let frame = view.frame(coin, shape, cx.books);
            self.audience.of(coin, cx.books).for_each(|who| cx.out.send_latest(who, coin, &frame));
            sent.levels.0.iter_mut().zip(&view.levels.0).for_each(|(sent, side)| sent.clone_from(side));
            sent.spread = view.spread;
        }
    }
}

impl View {
    fn look(&mut self, book: &Book, shape: Shape) {
        for side in Side::BOTH {
            book.top(side, shape.depth, shape.rounding, &mut self.levels.0[side as usize]);
        }
        self.spread = shape.rounding.and_then(|_| Some(book.best(Side::Ask)?.px - book.best(Side::Bid)?.px));
    }

    fn frame(&self, coin: CoinId, shape: Shape, books: &Books) -> Frame {
        Frame::build(160 + self.levels.count() * LEVEL_BYTES, |out| {
            put!(out, r#"{"channel":"l2Book","data":"#);
            self.put(out, coin, shape, books);
            out.push(b'}');
        })
    }

    fn put(&self, out: &mut Vec<u8>, coin: CoinId, shape: Shape, books: &Books) {
        put!(out, r#"{"coin":"#, books[coin].coin, r#","time":"#, books.stamp.time);
        if shape.dialect == Dialect::Goldrush {
            put!(out, r#","block_height":"#, books.stamp.height);
        }
        put!(out, r#","levels":"#, self.levels);
        if shape.fast {
            put!(out, r#","fast":true"#);
        }
        if let Some(spread) = self.spread {
            put!(out, r#","spread":"#, spread);
        }
        out.push(b'}');
    }
}
