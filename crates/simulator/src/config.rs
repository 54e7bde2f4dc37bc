//! The size and pace of a simulated market.

use std::ops::RangeInclusive;
use std::time::Duration;

const COINS: RangeInclusive<usize> = 1..=10_000;
const ORDERS: RangeInclusive<usize> = 0..=10_000_000;
const DIFFS_PER_BLOCK: RangeInclusive<usize> = 1..=1_000_000;
const STATUSES_PER_BLOCK: RangeInclusive<usize> = 0..=1_000_000;
const FIRST_HEIGHT: RangeInclusive<u64> = 1..=1 << 52;
const INTERVAL: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(365 * 86_400);

/// What to simulate. The default is a light market for demos.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MarketConfig {
    /// The same seed and block times give the same bytes.
    pub seed: u64,
    pub coins: usize,
    /// Orders resting at the start. The count stays near this.
    pub orders: usize,
    /// An average: blocks range from half to one and a half times this.
    pub diffs_per_block: usize,
    /// An average. What the book's own activity leaves of it is filled with rejections.
    pub statuses_per_block: usize,
    /// The height of the first block. A new market stands one below it.
    pub first_height: u64,
    pub funding_interval: Duration,
    /// How often the outcomes settle and new ones are listed. A market of under 17 coins has none.
    pub settlement_interval: Duration,
}

/// A setting outside its range.
#[derive(Debug, thiserror::Error)]
#[error("the simulator's {setting} must be in {range}, not {value}")]
pub struct ConfigError {
    setting: &'static str,
    range: String,
    value: String,
}

impl Default for MarketConfig {
    fn default() -> Self {
        Self {
            seed: 1,
            coins: 17,
            orders: 3_000,
            diffs_per_block: 40,
            statuses_per_block: 60,
            first_height: 1_000_000,
            funding_interval: Duration::from_secs(5),
            settlement_interval: Duration::from_secs(120),
        }
    }
}

impl MarketConfig {
    /// Mainnet's size, and its load when blocks come every 80 ms.
    pub fn mainnet() -> Self {
        Self {
            coins: 1_200,
            orders: 530_000,
            diffs_per_block: 760,
            statuses_per_block: 1_160,
            first_height: 1_000_000_000,
            funding_interval: Duration::from_secs(3_600),
            settlement_interval: Duration::from_secs(86_400),
            ..Self::default()
        }
    }

    /// Names the first setting that is out of range.
    pub fn validate(&self) -> Result<(), ConfigError> {
        check("coin count", self.coins, COINS)?;
        check("order count", self.orders, ORDERS)?;
        check("diffs per block", self.diffs_per_block, DIFFS_PER_BLOCK)?;
        check("statuses per block", self.statuses_per_block, STATUSES_PER_BLOCK)?;
        check("first height", self.first_height, FIRST_HEIGHT)?;
        check("funding interval", self.funding_interval, INTERVAL)?;
        check("settlement interval", self.settlement_interval, INTERVAL)
    }

    pub(super) fn clamped(&self) -> Self {
        Self {
            seed: self.seed,
            coins: clamp(self.coins, COINS),
            orders: clamp(self.orders, ORDERS),
            diffs_per_block: clamp(self.diffs_per_block, DIFFS_PER_BLOCK),
            statuses_per_block: clamp(self.statuses_per_block, STATUSES_PER_BLOCK),
            first_height: clamp(self.first_height, FIRST_HEIGHT),
            funding_interval: clamp(self.funding_interval, INTERVAL),
            settlement_interval: clamp(self.settlement_interval, INTERVAL),
        }
    }
}

pub(super) fn check<T: Ord + std::fmt::Debug>(
    setting: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), ConfigError> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(ConfigError { setting, range: format!("{range:?}"), value: format!("{value:?}") })
}

fn clamp<T: Ord + Copy>(value: T, range: RangeInclusive<T>) -> T {
    value.clamp(*range.start(), *range.end())
}
