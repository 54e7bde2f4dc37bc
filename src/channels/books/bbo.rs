//! `bbo`: the best bid and ask, whenever they change.

use foldhash::HashMap;

use crate::book::{Books, CoinId, Level};
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::put;
use crate::domain::{Coin, Side};
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

#[derive(Default)]
struct Feed {
    subscribers: Vec<Subscriber>,
    sent: [Option<Level>; 2],
}

#[derive(Default)]
pub struct Bbo {
    feeds: HashMap<CoinId, Feed>,
}

impl Channel for Bbo {
    type Topic = Coin;
    const TYPE: &str = "bbo";

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Coin, Invalid> {
        subscription.coin()
    }

    fn check(&self, coin: &Coin, cx: &Context) -> Result<(), Invalid> {
        cx.coin(coin).map(drop)
    }

    fn join(&mut self, coin: &Coin, Joiner { who, .. }: Joiner<Coin>, cx: &mut Context) {
        let Ok(coin) = cx.coin(coin) else { return };
        let feed = self.feeds.entry(coin).or_default();
        feed.subscribers.push(who);
        feed.sent = best(coin, cx.books);
        cx.out.send_latest(who, coin, &feed.message(coin, cx.books));
    }

    fn leave(&mut self, coin: &Coin, who: Subscriber, cx: &Context) {
        let Ok(coin) = cx.coin(coin) else { return };
        let feed = self.feeds.entry(coin).or_default();
        feed.subscribers.retain(|&other| other != who);
        if feed.subscribers.is_empty() {
            self.feeds.remove(&coin);
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        match event {
            Event::Reset => self.feeds.iter_mut().for_each(|(&coin, feed)| feed.send(coin, cx)),
            Event::Tops(diffs) if !self.feeds.is_empty() => {
                for coin in diffs.coins() {
                    if let Some(feed) = self.feeds.get_mut(&coin).filter(|feed| feed.sent != best(coin, cx.books)) {
                        feed.send(coin, cx);
                    }
                }
            }
            _ => {}
        }
    }
}

impl Feed {
    fn send(&mut self, coin: CoinId, cx: &mut Context) {
        self.sent = best(coin, cx.books);
        let frame = self.message(coin, cx.books);
        self.subscribers.iter().for_each(|&who| cx.out.send_latest(who, coin, &frame));
    }

    fn message(&self, coin: CoinId, books: &Books) -> Frame {
        Frame::build(192, |out| {
            put!(out, r#"{"channel":"bbo","data":{"coin":"#, books[coin].coin, r#","time":"#, books.stamp.time);
            put!(out, r#","bbo":["#, self.sent[0], ",", self.sent[1], "]}}");
        })
    }
}

fn best(coin: CoinId, books: &Books) -> [Option<Level>; 2] {
    Side::BOTH.map(|side| books[coin].book.best(side))
}
