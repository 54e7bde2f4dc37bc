//! Seeded property tests. A failure prints its seed, and `PROPERTY_SEEDS=N` runs more of them.

mod book;
mod decimals;
mod oracle;
mod scanner;

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

fn for_seeds(usual_count: u64, check: impl Fn(&mut Rng)) {
    for seed in 0..std::env::var("PROPERTY_SEEDS").map_or(usual_count, |count| count.parse().unwrap()) {
        assert!(catch_unwind(AssertUnwindSafe(|| check(&mut Rng::with_seed(seed)))).is_ok(), "with seed {seed}");
    }
}

fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}
