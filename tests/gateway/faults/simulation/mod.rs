//! Random faults, joins, resumes and slow readers, with every client's book checked at every height.
//!
//! Most seeds run in virtual time, where a seed always goes the same way. A few run on the real server, where it fixes
//! what the node and the clients do, but not how the threads interleave. `SIMULATION_SEEDS=100..200` picks the seeds.

mod client;
mod real;
mod scenario;
mod stepped;
mod tally;
mod target;

use std::collections::BTreeMap;
use std::ops::Range;
use std::{env, thread};

use parking_lot::Mutex;
use tokio::task::LocalSet;

use self::stepped::SteppedGateway;
use self::tally::Tally;
use self::target::Target;
use crate::harness::Gateway;

/// A seed on the real server mostly waits.
const THREADS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Clock {
    Virtual,
    Real,
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("SIMULATION_SEEDS").ok()?;
    let range = text.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    Some(range.expect("SIMULATION_SEEDS must be like 100..200"))
}

/// On a thread of its own, whose name puts the seed in any panic's message.
fn passes<G: Target>(seed: u64, clock: Clock, tally: &Tally) -> bool {
    let run = || {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_all().start_paused(clock == Clock::Virtual).build().unwrap();
        while LocalSet::new().block_on(&runtime, scenario::play::<G>(seed, tally)).is_err() {
            tally.add("seeds run again after oversleeping", 1);
        }
    };
    thread::scope(|scope| {
        thread::Builder::new().name(format!("seed {seed}")).spawn_scoped(scope, run).unwrap().join().is_ok()
    })
}

fn simulate<G: Target>(seeds: Range<u64>, clock: Clock) -> BTreeMap<String, usize> {
    let (seeds, tally, failed) = (Mutex::new(seeds), Tally::default(), Mutex::new(Vec::new()));
    let work = || {
        for seed in std::iter::from_fn(|| seeds.lock().next()) {
            if passes::<G>(seed, clock, &tally) { tally.add("seeds passed", 1) } else { failed.lock().push(seed) }
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(work))));

    let (counts, failed) = (tally.into_counts(), failed.into_inner());
    counts.iter().for_each(|(what, times)| println!("{times:>9} {what}"));
    assert!(failed.is_empty(), "these seeds failed: {failed:?}; run one again with SIMULATION_SEEDS=N..N+1");
    counts
}

/// The quick seeds must reach what the simulation is there for.
fn simulate_chosen_or<G: Target>(quick_seeds: Range<u64>, clock: Clock) {
    let counts = simulate::<G>(chosen_seeds().unwrap_or(quick_seeds), clock);
    if chosen_seeds().is_none() {
        for what in ["recoveries", "L4 resumes", "L2Diff resumes", "L4 checksums", "L2Diff checksums", "L2 messages"] {
            assert!(counts[what] > 0, "the quick seeds brought no {what}");
        }
    }
}

#[test]
fn in_virtual_time_every_clients_book_is_right_at_every_height() {
    simulate_chosen_or::<SteppedGateway>(0..100, Clock::Virtual);
}

#[test]
fn on_the_real_server_every_clients_book_is_right_at_every_height() {
    simulate_chosen_or::<Gateway>(0..12, Clock::Real);
}

#[test]
fn a_seed_goes_the_same_way_each_time() {
    assert_eq!(simulate::<SteppedGateway>(0..12, Clock::Virtual), simulate::<SteppedGateway>(0..12, Clock::Virtual));
}
