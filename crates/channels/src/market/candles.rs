//! The open candle of every coin, in every interval.

use std::collections::BTreeMap;

use foldhash::HashMap;
use hypergate_core::events::Fill;
use hypergate_core::update::{Fills, Trade};
use hypergate_core::{Coin, Decimal, Millis};

use crate::publication::Candle;

const MINUTE: Millis = 60_000;
const HOUR: Millis = 60 * MINUTE;
const DAY: Millis = 24 * HOUR;
/// Each starts at a multiple of its length since the epoch, so a week starts on Thursday, as on Hyperliquid.
pub const INTERVALS: [(&str, Millis); 14] = [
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

/// A step in the blocks' time that is longer than this may be a wrong clock.
const JUMP: Millis = MINUTE;

/// A candle stays after its period is over, since a late fill may yet belong to it.
type ByCoin = HashMap<Coin, Box<[Option<Candle>; INTERVALS.len()]>>;

#[derive(Default)]
pub struct Candles {
    by_coin: ByCoin,
    /// The time of the last block with fills.
    time: Option<Millis>,
    /// The candles before the last jump of that time, and their time. They come back if the clock does.
    before_jump: Option<(ByCoin, Millis)>,
}

impl Candles {
    fn follow_clock(&mut self, now: Millis) {
        let Some(last) = self.time.replace(now).filter(|last| last.abs_diff(now) > JUMP) else { return };
        let earlier = self.before_jump.replace((self.by_coin.clone(), last));
        match earlier.filter(|(_, then)| then.abs_diff(now) < last.abs_diff(now)) {
            Some((by_coin, _)) => self.by_coin = by_coin,
            None if now < last => self.by_coin.values_mut().flat_map(|all| all.iter_mut()).for_each(|candle| {
                candle.take_if(|candle| candle.start > now);
            }),
            None => {}
        }
    }

    /// The open candles that have more trades than those of `old`.
    pub fn news_to(&self, old: &Self, now: Millis) -> BTreeMap<Coin, Vec<(usize, Candle)>> {
        let news = self.by_coin.iter().map(|(coin, all)| {
            let is_news = |&(interval, candle): &(usize, Candle)| {
                let known = old.by_coin.get(coin).and_then(|all| all[interval]);
                candle.start.saturating_add(INTERVALS[interval].1) > now && known.is_none_or(|old| outdoes(candle, old))
            };
            let candles = all.iter().enumerate().filter_map(|(interval, candle)| Some((interval, (*candle)?)));
            (coin.clone(), candles.filter(is_news).collect())
        });
        news.collect()
    }

    /// Keeps those of `old` that an upstream has made more whole than ours.
    pub fn inherit(&mut self, old: Self) {
        for (coin, all) in old.by_coin {
            for (own, old) in self.by_coin.entry(coin).or_default().iter_mut().zip(*all) {
                *own = old.filter(|&old| own.is_none_or(|own| outdoes(old, own))).or(*own);
            }
        }
    }
    /// Returns each changed candle's last state. If a period ends within the batch, an interval has two.
    pub fn follow(&mut self, fills: &Fills) -> BTreeMap<Coin, Vec<(usize, Candle)>> {
        self.follow_clock(fills.stamp.time);
        let mut changed = BTreeMap::new();
        for coin in fills.traded_coins() {
            let mut states: Vec<(usize, Candle)> = Vec::with_capacity(INTERVALS.len());
            for (interval, kept) in self.by_coin.entry(coin.clone()).or_default().iter_mut().enumerate() {
                for trade in fills.trades(coin) {
                    let candle = *kept.insert(with_trade(*kept, trade, INTERVALS[interval].1));
                    states.pop_if(|(other, last)| *other == interval && last.start == candle.start);
                    states.push((interval, candle));
                }
            }
            changed.insert(coin.clone(), states);
        }
        changed
    }

    /// The candle that is open at `now`. If it began before `whole_since`, it is completed from the `upstream`'s.
    pub fn open(
        &mut self,
        coin: &Coin,
        interval: usize,
        (whole_since, now): (Millis, Millis),
        mut upstream: impl Iterator<Item = Candle>,
    ) -> Option<Candle> {
        let start = now - now % INTERVALS[interval].1;
        let seen = self.by_coin.get(coin).and_then(|all| all[interval]).filter(|candle| candle.start >= start);
        let is_partial = start <= whole_since;
        let open = match (upstream.find(|candle| is_partial && candle.start == start), seen) {
            (Some(earlier), Some(seen)) if seen.start == start => overlap(earlier, seen),
            (earlier, seen) => seen.or(earlier)?,
        };
        self.by_coin.entry(coin.clone()).or_default()[interval] = Some(open);
        Some(open)
    }

    pub fn forget(&mut self, coin: &Coin) {
        self.by_coin.remove(coin);
    }
}

fn outdoes(one: Candle, other: Candle) -> bool {
    (one.start, one.trades) > (other.start, other.trades)
}

fn with_trade(candle: Option<Candle>, trade: Trade, length: Millis) -> Candle {
    let Trade { px, fill: &Fill { sz, time, .. }, .. } = trade;
    let start = time - time % length;
    let first = Candle { start, open: px, close: px, high: px, low: px, volume: Decimal::ZERO, trades: 0 };
    let candle = candle.filter(|candle| candle.start >= start).unwrap_or(first);
    Candle {
        close: px,
        high: candle.high.max(px),
        low: candle.low.min(px),
        volume: candle.volume + sz,
        trades: candle.trades.saturating_add(1),
        ..candle
    }
}

/// The upstream's candle already counts the trades that we saw, give or take those of the last moment.
fn overlap(upstream: Candle, seen: Candle) -> Candle {
    Candle {
        close: seen.close,
        high: upstream.high.max(seen.high),
        low: upstream.low.min(seen.low),
        volume: upstream.volume.max(seen.volume),
        trades: upstream.trades.max(seen.trades),
        ..upstream
    }
}
