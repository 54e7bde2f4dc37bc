//! Seeded property tests. A failure prints its seed, and `PROPERTY_SEEDS=N` runs more of them.

mod book;
mod decimals;
mod scanner;

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use rust_decimal::Decimal;

fn for_seeds(usual_count: u64, check: impl Fn(&mut Rng)) {
    for seed in 0..std::env::var("PROPERTY_SEEDS").map_or(usual_count, |count| count.parse().unwrap()) {
        assert!(catch_unwind(AssertUnwindSafe(|| check(&mut Rng::with_seed(seed)))).is_ok(), "with seed {seed}");
    }
}

fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

/// As the node spells a number.
pub fn spelled(value: Decimal) -> String {
    let value = value.normalize();
    if value.scale() == 0 { format!("{value}.0") } else { value.to_string() }
}

/// The price that `nSigFigs` and `mantissa` show an order at.
pub fn bucket(px: Decimal, is_bid: bool, figures: u8, mantissa: u8) -> Decimal {
    if px.is_zero() {
        return px;
    }
    let places = i64::from(px.scale()) + i64::from(figures) - px.mantissa().to_string().len() as i64;
    let step = Decimal::from_scientific(&format!("{mantissa}e{}", -places)).unwrap();
    step * if is_bid { (px / step).floor() } else { (px / step).ceil() }
}
