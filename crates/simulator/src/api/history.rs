//! A coin's past candles and funding rates.

use serde::Deserialize;
use serde_json::{Value, json};

use crate::candles::{Candle, MINUTE_MS};
use crate::json::scramble;
use crate::listing::{DOLLAR, Listing};
use crate::market::Market;

const MAX_CANDLES: u64 = 5_000;
/// Each with its minutes.
const INTERVALS: [(&str, u64); 14] = [
    ("1m", 1),
    ("3m", 3),
    ("5m", 5),
    ("15m", 15),
    ("30m", 30),
    ("1h", 60),
    ("2h", 120),
    ("4h", 240),
    ("8h", 480),
    ("12h", 720),
    ("1d", 1_440),
    ("3d", 4_320),
    ("1w", 10_080),
    ("1M", 43_200),
];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Span {
    coin: String,
    start_time: u64,
    end_time: Option<u64>,
}

#[derive(Deserialize)]
pub struct CandleRequest {
    #[serde(flatten)]
    span: Span,
    interval: String,
}

impl Span {
    fn overlaps(&self, first_ms: u64, last_ms: u64) -> bool {
        last_ms >= self.start_time && self.end_time.is_none_or(|end_ms| first_ms <= end_ms)
    }
}

/// Periods before the first recorded trade are made up, since a bot's indicators need a past to start from.
pub fn candles(market: &Market, CandleRequest { span, interval }: &CandleRequest) -> Option<Value> {
    let coin = market.coin(&span.coin)?;
    let listing = &coin.listing;
    let period_ms = INTERVALS.iter().find(|(name, _)| name == interval)?.1 * MINUTE_MS;
    let first_recorded = coin.candles.start_ms().unwrap_or(market.time_ms()) / period_ms;
    let oldest = (market.time_ms() / period_ms).saturating_sub(MAX_CANDLES - 1);
    let past = (oldest..first_recorded).map(|period| made_up(listing, period * period_ms, period_ms));
    let last_ms = |candle: &Candle| candle.start_ms.saturating_add(period_ms - 1);
    let all = past.chain(coin.candles.by_period(period_ms));
    let wanted =
        all.filter(|candle| candle.start_ms / period_ms >= oldest && span.overlaps(candle.start_ms, last_ms(candle)));
    let to_json = |candle: Candle| {
        json!({
            "t": candle.start_ms,
            "T": last_ms(&candle),
            "s": listing.name,
            "i": interval,
            "o": listing.price(candle.open),
            "c": listing.price(candle.close),
            "h": listing.price(candle.high),
            "l": listing.price(candle.low),
            "v": listing.size(candle.lots),
            "n": candle.trades,
        })
    };
    Some(wanted.map(to_json).collect())
}

/// Noise around the anchor price that depends on the time alone, so each candle opens where the last one closed.
fn made_up(listing: &Listing, start_ms: u64, period_ms: u64) -> Candle {
    let reach = listing.anchor / 500;
    let noise = |time_ms: u64| (scramble(time_ms ^ listing.anchor as u64) % (2 * reach as u64 + 1)) as i64;
    let [open, close] = [start_ms, start_ms + period_ms].map(|time_ms| listing.anchor - reach + noise(time_ms));
    let (wick, trades) = (noise(start_ms + 1) / 4, (period_ms / MINUTE_MS) as i64 * (1 + noise(start_ms + 2) % 50));
    Candle {
        start_ms,
        open,
        close,
        high: open.max(close) + wick,
        low: open.min(close) - wick,
        lots: trades * listing.lots_worth(1_000 * DOLLAR),
        trades: trades as u64,
    }
}

/// The premium is zero because the oracle price is the mark price.
pub fn funding(market: &Market, span: &Span) -> Option<Value> {
    let wanted = market.coin(&span.coin)?.funding_rates.iter().filter(|(time_ms, _)| span.overlaps(*time_ms, *time_ms));
    let to_json = |&(time_ms, rate)| json!({"coin": span.coin, "fundingRate": rate, "premium": "0.0", "time": time_ms});
    Some(wanted.map(to_json).collect())
}
