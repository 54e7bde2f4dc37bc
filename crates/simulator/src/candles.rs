//! One coin's trades, summed by the minute.

use std::collections::VecDeque;

pub const MINUTE_MS: u64 = 60_000;
/// A day's worth.
const MINUTES_KEPT: usize = 1_440;

/// Prices are in ticks.
#[derive(Clone, Copy)]
pub struct Candle {
    pub start_ms: u64,
    pub open: i64,
    pub close: i64,
    pub high: i64,
    pub low: i64,
    pub lots: i64,
    pub trades: u64,
}

impl Candle {
    pub fn absorb(&mut self, later: &Self) {
        self.close = later.close;
        self.high = self.high.max(later.high);
        self.low = self.low.min(later.low);
        self.lots = self.lots.saturating_add(later.lots);
        self.trades += later.trades;
    }
}

#[derive(Default)]
pub struct Candles(VecDeque<Candle>);

impl Candles {
    pub fn record(&mut self, time_ms: u64, ticks: i64, lots: i64) {
        let start_ms = time_ms - time_ms % MINUTE_MS;
        let trade = Candle { start_ms, open: ticks, close: ticks, high: ticks, low: ticks, lots, trades: 1 };
        match self.0.back_mut() {
            Some(last) if last.start_ms >= start_ms => last.absorb(&trade),
            _ => self.0.push_back(trade),
        }
        if self.0.len() > MINUTES_KEPT {
            self.0.pop_front();
        }
    }

    /// When the oldest minute that is kept began.
    pub fn start_ms(&self) -> Option<u64> {
        self.0.front().map(|minute| minute.start_ms)
    }

    /// The periods that had a trade, oldest first.
    pub fn by_period(&self, period_ms: u64) -> Vec<Candle> {
        let mut periods: Vec<Candle> = Vec::new();
        for minute in &self.0 {
            let start_ms = minute.start_ms - minute.start_ms % period_ms;
            match periods.last_mut() {
                Some(last) if last.start_ms == start_ms => last.absorb(minute),
                _ => periods.push(Candle { start_ms, ..*minute }),
            }
        }
        periods
    }
}
