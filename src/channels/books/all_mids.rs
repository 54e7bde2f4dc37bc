//! `allMids`: the mid price of every coin of a dex, whenever one changes.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::book::{Books, CoinId};
use crate::channels::coins::Dex;
use crate::channels::{Answer, Channel, Context, Event, Joiner};
use crate::domain::json::{Quoted, put, put_joined};
use crate::domain::{Decimal, Side};
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

type Mids = BTreeMap<CoinId, Decimal>;

#[derive(Default)]
struct Feed {
    subscribers: Vec<Subscriber>,
    mids: Mids,
    is_unsent: bool,
}

#[derive(Default)]
pub struct AllMids {
    feeds: HashMap<Dex, Feed>,
    /// As on Hyperliquid, the last trade stands in while a side is empty.
    last_trades: HashMap<CoinId, Decimal>,
}

impl Channel for AllMids {
    type Topic = Dex;
    const TYPE: &str = "allMids";
    const QUERIES: &[&str] = &["allMids"];

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Dex, Invalid> {
        Ok(Dex(subscription.optional("dex")?.unwrap_or_default()))
    }

    fn check(&self, dex: &Dex, cx: &Context) -> Result<(), Invalid> {
        dex.check(cx)
    }

    fn join(&mut self, dex: &Dex, Joiner { who, .. }: Joiner<Dex>, cx: &mut Context) {
        let new_feed = || Feed { mids: mids(dex, cx.books, &self.last_trades), ..Feed::default() };
        let feed = self.feeds.entry(dex.clone()).or_insert_with(new_feed);
        feed.subscribers.push(who);
        cx.out.send_latest(who, 0u32, &message(dex, &feed.mids, cx.books));
    }

    fn leave(&mut self, dex: &Dex, who: Subscriber, _: &Context) {
        self.feeds.entry(dex.clone()).or_default().subscribers.retain(|&other| other != who);
        self.feeds.retain(|_, feed| !feed.subscribers.is_empty());
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        match event {
            Event::Reset => {
                for (dex, feed) in &mut self.feeds {
                    (feed.mids, feed.is_unsent) = (mids(dex, cx.books, &self.last_trades), true);
                }
            }
            Event::Orders(orders) => orders.diffs.coins().for_each(|coin| self.refresh(coin, cx.books)),
            Event::Fills(batch) => {
                for last in batch.trades_by_coin().filter_map(<[_]>::last) {
                    let Some(coin) = cx.books.find(&last.fill.coin) else { continue };
                    self.last_trades.insert(coin, last.fill.px);
                    self.refresh(coin, cx.books);
                }
            }
            _ => {}
        }
    }

    /// The message is long, and must not hold up a block.
    fn catch_up(&mut self, cx: &mut Context) -> bool {
        let Some((dex, feed)) = self.feeds.iter_mut().find(|(_, feed)| feed.is_unsent) else { return false };
        let frame = message(dex, &feed.mids, cx.books);
        feed.subscribers.iter().for_each(|&who| cx.out.send_latest(who, 0u32, &frame));
        feed.is_unsent = false;
        true
    }

    fn answer(&mut self, request: &mut Subscription, dialect: Dialect, cx: &Context) -> Result<Answer, Invalid> {
        let (dex, mut json) = (Self::parse(request, dialect)?, Vec::new());
        self.check(&dex, cx)?;
        put_mids(&mut json, &mids(&dex, cx.books, &self.last_trades), cx.books);
        Ok(Answer::Ready(json))
    }
}

impl AllMids {
    fn refresh(&mut self, coin: CoinId, books: &Books) {
        for (_, feed) in self.feeds.iter_mut().filter(|(dex, _)| dex.has(&books[coin].coin)) {
            let now = mid(coin, books, &self.last_trades);
            let before = match now {
                Some(now) => feed.mids.insert(coin, now),
                None => feed.mids.remove(&coin),
            };
            feed.is_unsent |= before != now;
        }
    }
}

fn mid(coin: CoinId, books: &Books, last_trades: &HashMap<CoinId, Decimal>) -> Option<Decimal> {
    match Side::BOTH.map(|side| books[coin].book.best(side)) {
        [Some(bid), Some(ask)] => Some(bid.px.midpoint(ask.px)),
        _ => last_trades.get(&coin).copied(),
    }
}

fn mids(dex: &Dex, books: &Books, last_trades: &HashMap<CoinId, Decimal>) -> Mids {
    let coins = books.iter().filter(|(_, market)| dex.has(&market.coin));
    coins.filter_map(|(coin, _)| Some((coin, mid(coin, books, last_trades)?))).collect()
}

fn message(dex: &Dex, mids: &Mids, books: &Books) -> Frame {
    Frame::build(64 + mids.len() * 28, |out| {
        put!(out, r#"{"channel":"allMids","data":{"#);
        if !dex.0.is_empty() {
            put!(out, r#""dex":"#, Quoted(&dex.0), ",");
        }
        put!(out, r#""mids":"#);
        put_mids(out, mids, books);
        put!(out, "}}");
    })
}

fn put_mids(out: &mut Vec<u8>, mids: &Mids, books: &Books) {
    out.push(b'{');
    put_joined(out, mids, |out, (&coin, mid)| put!(out, books[coin].coin, ":", mid));
    out.push(b'}');
}
