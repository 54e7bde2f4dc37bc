//! `candle`: the open candle of one coin and interval, whenever a trade changes it.

use foldhash::HashMap;
use serde_json::{Value, json};

use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::put;
use crate::domain::{Coin, Decimal, Millis, Stamp, Stream};
use crate::events::Fill;
use crate::fanout::{Clients, Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

const MINUTE: Millis = 60_000;
const HOUR: Millis = 60 * MINUTE;
const DAY: Millis = 24 * HOUR;
/// Each starts at a multiple of its length since the epoch, so a week starts on Thursday, as on Hyperliquid.
const INTERVALS: [(&str, Millis); 14] = [
    ("1m", MINUTE),
    ("3m", 3 * MINUTE),
    ("5m", 5 * MINUTE),
    ("15m", 15 * MINUTE),
    ("30m", 30 * MINUTE),
    ("1h", HOUR),
    ("2h", 2 * HOUR),
    ("4h", 4 * HOUR),
    ("8h", 8 * HOUR),
    ("12h", 12 * HOUR),
    ("1d", DAY),
    ("3d", 3 * DAY),
    ("1w", 7 * DAY),
    ("1M", 30 * DAY),
];

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    coin: Coin,
    /// An index into [`INTERVALS`].
    interval: usize,
}

#[derive(Clone, Copy)]
struct Candle {
    start: Millis,
    open: Decimal,
    close: Decimal,
    high: Decimal,
    low: Decimal,
    volume: Decimal,
    trades: u64,
}

#[derive(Default)]
struct Series {
    candle: Option<Candle>,
    subscribers: Vec<Subscriber>,
}

#[derive(Default)]
pub struct Candles {
    by_coin: HashMap<Coin, Box<[Series; INTERVALS.len()]>>,
    /// We have seen every trade after this.
    since: Option<Millis>,
}

impl Channel for Candles {
    type Topic = Topic;
    const TYPE: &str = "candle";
    const NEEDS: Option<Stream> = Some(Stream::Fills);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        let name: String = subscription.required("interval")?;
        let interval = INTERVALS.iter().position(|&(known, _)| known == name).ok_or(Invalid::Subscription)?;
        Ok(Topic { coin: subscription.coin()?, interval })
    }

    fn history_request(Topic { coin, interval }: &Topic, now: Stamp) -> Option<Value> {
        let (name, length) = INTERVALS[*interval];
        let start = now.time - now.time % length;
        let request = json!({"coin": coin.name(), "interval": name, "startTime": start, "endTime": start + length - 1});
        Some(json!({"type": "candleSnapshot", "req": request}))
    }

    fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
        cx.coin(&topic.coin).map(drop)
    }

    fn join(&mut self, topic: &Topic, Joiner { who, past, .. }: Joiner<Topic>, cx: &mut Context) {
        let series = &mut self.by_coin.entry(topic.coin.clone()).or_default()[topic.interval];
        let now = cx.books.stamp.time;
        let start = now - now % INTERVALS[topic.interval].1;
        let seen = series.candle.filter(|candle| candle.start >= start);
        let mut upstream = past.history.iter().flatten().filter_map(Candle::from_upstream);
        let earlier = upstream.find(|candle| candle.start == start && self.since.is_some_and(|since| start <= since));
        let open = match (earlier, seen) {
            (Some(earlier), Some(seen)) if seen.start == start => Some(earlier.overlap(seen)),
            _ => seen.or(earlier),
        };
        series.subscribers.push(who);
        // A closed candle stays, since a late fill may yet belong to it.
        if open.is_some() {
            series.candle = open;
            series.send(&[who], topic, cx.out);
        }
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, _: &Context) {
        if let Some(all) = self.by_coin.get_mut(&topic.coin) {
            all[topic.interval].subscribers.retain(|&other| other != who);
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        if let Event::Reset = event {
            self.since = Some(cx.books.stamp.time);
        }
        let Event::Fills(batch) = event else { return };
        for trades in batch.trades_by_coin() {
            let coin = &trades[0].fill.coin;
            for (interval, series) in self.by_coin.entry(coin.clone()).or_default().iter_mut().enumerate() {
                let (topic, length) = (Topic { coin: coin.clone(), interval }, INTERVALS[interval].1);
                for trades in trades.chunk_by(|a, b| a.fill.time / length == b.fill.time / length) {
                    trades.iter().for_each(|trade| series.add(trade.fill, length));
                    series.send(&series.subscribers, &topic, cx.out);
                }
            }
        }
    }
}

impl Series {
    fn add(&mut self, &Fill { px, sz, time, .. }: &Fill, length: Millis) {
        let start = time - time % length;
        let first = Candle { start, open: px, close: px, high: px, low: px, volume: Decimal::ZERO, trades: 0 };
        let candle = self.candle.filter(|candle| candle.start >= start).unwrap_or(first);
        let (high, low, volume) = (candle.high.max(px), candle.low.min(px), candle.volume + sz);
        self.candle = Some(Candle { close: px, high, low, volume, trades: candle.trades.saturating_add(1), ..candle });
    }

    fn send(&self, to: &[Subscriber], topic: &Topic, out: &mut Clients) {
        let (Some(candle), [_, ..]) = (self.candle, to) else { return };
        let (name, length) = INTERVALS[topic.interval];
        let frame = Frame::build(224, |out| {
            put!(
                out,
                r#"{"channel":"candle","data":{"t":"#,
                candle.start,
                r#","T":"#,
                candle.start.saturating_add(length - 1)
            );
            put!(out, r#","s":"#, topic.coin, r#","i":""#, name, r#"","o":"#, candle.open, r#","c":"#, candle.close);
            put!(out, r#","h":"#, candle.high, r#","l":"#, candle.low, r#","v":"#, candle.volume);
            put!(out, r#","n":"#, candle.trades, "}}");
        });
        // A slow reader still gets each candle's last state.
        to.iter().for_each(|&who| out.send_latest(who, (candle.start / length) as u32, &frame));
    }
}

impl Candle {
    fn from_upstream(json: &Value) -> Option<Self> {
        let [open, close, high, low, volume] = ["o", "c", "h", "l", "v"].map(|key| Decimal::parse(json[key].as_str()?));
        let (start, trades) = (json["t"].as_u64()?, json["n"].as_u64()?);
        Some(Self { start, open: open?, close: close?, high: high?, low: low?, volume: volume?, trades })
    }

    /// The upstream's candle already counts the trades that we saw, give or take the last moment's.
    fn overlap(self, seen: Self) -> Self {
        let (high, low) = (self.high.max(seen.high), self.low.min(seen.low));
        let (volume, trades) = (self.volume.max(seen.volume), self.trades.max(seen.trades));
        Self { close: seen.close, high, low, volume, trades, ..self }
    }
}
