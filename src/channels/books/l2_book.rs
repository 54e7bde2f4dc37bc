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
    /// For a deep shape, the coins that changed since.
    stale: BTreeSet<CoinId>,
    /// Where the last turn of work on `stale` stopped, so that every coin gets one.
    last_turn: Option<CoinId>,
}

#[derive(Default)]
pub struct L2Book {
    feeds: HashMap<Shape, Feed>,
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
        // Views of the usual depths are few, and shared by all.
        let is_usual = [USUAL_DEPTH, FAST_DEPTH].contains(&topic.shape.depth);
        topic.coins.usual_count() * if is_usual { 16 } else { 2 * topic.shape.depth.min(200) * size_of::<Level>() }
    }

    fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
        topic.coins.check(cx)
    }

    fn join(&mut self, topic: &Topic, joiner: Joiner<Topic>, cx: &mut Context) {
        let feed = self.feeds.entry(topic.shape).or_default();
        feed.audience.add(&topic.coins, joiner.who, cx.books);
        for coin in topic.coins.shown(cx.books) {
            let mut view = View::default();
            view.look(&cx.books[coin].book, topic.shape);
            // A deep view that was put off may not have reached the subscription that this one replaces.
            if joiner.replaced.is_none_or(|old| topic.shape.is_deep() || !old.coins.covers(&cx.books[coin].coin)) {
                cx.out.send_latest(joiner.who, coin, &view.frame(coin, topic.shape, cx.books));
            }
            if feed.stale.remove(&coin) && feed.sent.get(&coin) != Some(&view) {
                let frame = view.frame(coin, topic.shape, cx.books);
                let others = feed.audience.of(coin, cx.books).filter(|&who| who != joiner.who);
                others.for_each(|who| cx.out.send_latest(who, coin, &frame));
            }
            feed.sent.insert(coin, view);
        }
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, cx: &Context) {
        let Some(Feed { audience, sent, .. }) = self.feeds.get_mut(&topic.shape) else { return };
        audience.remove(&topic.coins, who, cx.books);
        if audience.is_empty() {
            self.feeds.remove(&topic.shape);
        } else if topic.coins.is_wildcard() {
            sent.retain(|&coin, _| audience.watches(coin, cx.books));
        } else {
            let unwatched = topic.coins.shown(cx.books).into_iter().filter(|&coin| !audience.watches(coin, cx.books));
            unwatched.for_each(|coin| drop(sent.remove(&coin)));
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        for (&shape, feed) in &mut self.feeds {
            match event {
                Event::Reset => {
                    for (coin, _) in cx.books.iter() {
                        let always = feed.audience.names(coin) || !cx.books[coin].book.is_empty();
                        feed.refresh(coin, shape, always, &mut self.scratch, cx);
                    }
                }
                Event::Levels(diffs) if shape.is_deep() => {
                    feed.stale.extend(diffs.coins().filter(|&coin| feed.audience.watches(coin, cx.books)));
                }
                // Rounding can walk a whole book, so it waits for the plain messages.
                Event::Tops(diffs) if shape.rounding.is_none() && !shape.is_deep() => {
                    diffs.coins().for_each(|coin| feed.refresh(coin, shape, false, &mut self.scratch, cx));
                }
                Event::Levels(diffs) if shape.rounding.is_some() => {
                    diffs.coins().for_each(|coin| feed.refresh(coin, shape, false, &mut self.scratch, cx));
                }
                _ => {}
            }
        }
    }

    fn catch_up(&mut self, cx: &mut Context) -> bool {
        // At random, so that no shape starves.
        let waiting = self.feeds.iter_mut().filter(|(_, feed)| !feed.stale.is_empty());
        let Some((&shape, feed)) = waiting.max_by_key(|_| fastrand::u32(..)) else { return false };
        let next = feed.last_turn.and_then(|last| feed.stale.range(last..).find(|&&coin| coin != last));
        let Some(&coin) = next.or(feed.stale.first()) else { return false };
        feed.stale.remove(&coin);
        feed.last_turn = Some(coin);
        feed.refresh(coin, shape, false, &mut self.scratch, cx);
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

impl Shape {
    fn is_deep(self) -> bool {
        self.depth > USUAL_DEPTH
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
