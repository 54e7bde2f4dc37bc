//! Candles of past trades. Two of the same period join into one, so a long one needs no trades read again.

use std::collections::BTreeMap;

use hypergate_core::json::Quoted;
use hypergate_core::update::Fills;
use hypergate_core::{Decimal, Height, Millis, put};
use serde::Deserialize;

use super::Row;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Candle {
    open: Decimal,
    close: Decimal,
    high: Decimal,
    low: Decimal,
    volume: Decimal,
    trades: u64,
}

impl Candle {
    /// Reads the event of a row of [`Table::Candles`](super::Table::Candles).
    pub fn parse(event: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Fields<'a> {
            o: &'a str,
            c: &'a str,
            h: &'a str,
            l: &'a str,
            v: &'a str,
            n: u64,
        }
        let Fields { o, c, h, l, v, n } = serde_json::from_str(event).ok()?;
        let [open, close, high, low, volume] = [o, c, h, l, v].map(Decimal::parse);
        Some(Self { open: open?, close: close?, high: high?, low: low?, volume: volume?, trades: n })
    }

    pub fn join(self, later: Self) -> Self {
        Self {
            open: self.open,
            close: later.close,
            high: self.high.max(later.high),
            low: self.low.min(later.low),
            volume: self.volume + later.volume,
            trades: self.trades.saturating_add(later.trades),
        }
    }

    /// As the `candle` channel has it. An interval is its name and its length.
    pub fn json(&self, coin: &str, (name, length): (&str, Millis), start: Millis) -> String {
        let mut json = Vec::new();
        put!(&mut json, r#"{"t":"#, start, r#","T":"#, start.saturating_add(length - 1), r#","s":"#, Quoted(coin));
        put!(&mut json, r#","i":"#, Quoted(name), r#","o":"#, self.open, r#","c":"#, self.close);
        put!(&mut json, r#","h":"#, self.high, r#","l":"#, self.low, r#","v":"#, self.volume);
        put!(&mut json, r#","n":"#, self.trades, "}");
        String::from_utf8_lossy(&json).into_owned()
    }
}

/// Every coin's candles in one interval.
pub struct Candles {
    interval: (&'static str, Millis),
    /// By start and coin, each with its last block.
    open: BTreeMap<(Millis, String), (Candle, Height)>,
}

impl Candles {
    /// The interval of the stored table.
    pub const MINUTE: (&str, Millis) = ("1m", 60_000);

    pub fn new(interval: (&'static str, Millis)) -> Self {
        Self { interval, open: BTreeMap::new() }
    }

    pub fn follow(&mut self, fills: &Fills) {
        for coin in fills.traded_coins() {
            for trade in fills.trades(coin) {
                let (px, time) = (trade.px, trade.fill.time);
                let one = Candle { open: px, close: px, high: px, low: px, volume: trade.fill.sz, trades: 1 };
                let kept = self.open.entry((time - time % self.interval.1, coin.name()));
                kept.and_modify(|kept| *kept = (kept.0.join(one), fills.stamp.height))
                    .or_insert((one, fills.stamp.height));
            }
        }
    }

    /// Takes those whose period is over at `time`, oldest first.
    pub fn take_before(&mut self, time: Millis) -> Vec<Row> {
        let interval = self.interval;
        let ended = self.open.extract_if(.., |(start, _), _| start.saturating_add(interval.1) <= time);
        let row = |((time, key), (candle, height)): ((Millis, String), (Candle, Height))| Row {
            event: candle.json(&key, interval, time),
            key,
            time,
            height,
        };
        ended.map(row).collect()
    }
}
