//! `trades`: one coin's trades, starting with the last 30.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::resumable::{FillsHeight, Listeners, put_height};
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::{Put, put, put_array};
use crate::domain::{Coin, Height, Stream};
use crate::events::Trade;
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

const RECENT: usize = 30;
const TRADE_BYTES: usize = 288;

#[derive(Default)]
pub struct Trades {
    listeners: HashMap<Coin, Listeners>,
    recent: HashMap<Coin, VecDeque<Vec<u8>>>,
    height: FillsHeight,
}

impl Channel for Trades {
    type Topic = Coin;
    const TYPE: &str = "trades";
    const NEEDS: Option<Stream> = Some(Stream::Fills);
    const REPLAYS: Option<Stream> = Some(Stream::Fills);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Coin, Invalid> {
        subscription.coin()
    }

    fn check(&self, coin: &Coin, cx: &Context) -> Result<(), Invalid> {
        cx.coin(coin).map(drop)
    }

    fn join(&mut self, coin: &Coin, Joiner { who, past, .. }: Joiner<Coin>, cx: &mut Context) {
        self.listeners.entry(coin.clone()).or_default().add(who, &past);
        if let Some(resume) = past.resume {
            let coin = coin.clone();
            self.height.replay(who, resume.after, cx, move |fills, height| {
                let mut trades = Trade::pair(fills);
                trades.retain(|trade| trade.fill.coin == coin);
                (!trades.is_empty()).then(|| message(trades.iter(), Some(height)))
            });
        } else if let Some(recent) = self.recent.get(coin) {
            let height = past.wants_heights.then(|| self.height.get());
            cx.out.send(who, &message(recent.iter().map(Vec::as_slice), height));
        }
    }

    fn leave(&mut self, coin: &Coin, who: Subscriber, _: &Context) {
        let listeners = self.listeners.entry(coin.clone()).or_default();
        listeners.remove(who);
        if listeners.is_empty() {
            self.listeners.remove(coin);
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        self.height.follow(event, cx);
        let Event::Fills(batch) = event else { return };
        for trades in batch.trades_by_coin() {
            let coin = &trades[0].fill.coin;
            if let Some(listeners) = self.listeners.get(coin) {
                listeners.send(batch.stamp.height, cx.out, |height| message(trades.iter(), height));
            }
            let recent = self.recent.entry(coin.clone()).or_default();
            for trade in &trades[trades.len().saturating_sub(RECENT)..] {
                let reused = if recent.len() < RECENT { None } else { recent.pop_front() };
                let mut json = reused.unwrap_or_else(|| Vec::with_capacity(TRADE_BYTES));
                json.clear();
                trade.put(&mut json);
                recent.push_back(json);
            }
        }
    }
}

fn message(trades: impl ExactSizeIterator<Item = impl Put>, height: Option<Height>) -> Frame {
    Frame::build(64 + trades.len() * TRADE_BYTES, |out| {
        put!(out, r#"{"channel":"trades","data":"#);
        put_array(out, trades, |out, trade| trade.put(out));
        put_height(out, height);
        out.push(b'}');
    })
}
