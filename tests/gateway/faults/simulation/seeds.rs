//! Runs a range of seeds.

use std::collections::BTreeMap;
use std::{env, thread};

use parking_lot::Mutex;
use tokio::runtime::Builder;
use tokio::task::LocalSet;

use super::deployment::Deployment;
use super::sabotage::Sabotage;
use super::scenario;
use super::tally::Tally;

/// A seed on the real server mostly waits.
const THREADS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Clock {
    Virtual,
    Real,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    pub counts: BTreeMap<String, usize>,
    /// The seeds that failed, each with its panic's message.
    pub failures: BTreeMap<u64, String>,
}

fn chosen_seeds() -> Option<Vec<u64>> {
    let parse = |text: &str| match text.split_once("..") {
        Some((first, end)) => Some(first.parse().ok()?..end.parse().ok()?),
        None => text.parse().ok().map(|seed| seed..seed + 1),
    };
    let ranges = |text| parse(text).expect("SIMULATION_SEEDS must be like 100..200 or 7,9");
    Some(env::var("SIMULATION_SEEDS").ok()?.split(',').flat_map(ranges).collect())
}

/// On a thread of its own, whose name puts the seed in any panic's message.
fn play<D: Deployment>(seed: u64, clock: Clock, sabotage: Option<Sabotage>, tally: &Tally) -> Result<(), String> {
    let run = || {
        let runtime = Builder::new_current_thread().enable_all().start_paused(clock == Clock::Virtual).build().unwrap();
        while LocalSet::new().block_on(&runtime, scenario::play::<D>(seed, sabotage, tally)).is_err() {
            tally.add("seeds run again after oversleeping", 1);
        }
    };
    let named = thread::Builder::new().name(format!("seed {seed}"));
    let outcome = thread::scope(|scope| named.spawn_scoped(scope, run).unwrap().join());
    outcome.map_err(|panic| panic.downcast().map_or_else(|_| String::new(), |message| *message))
}

pub fn simulate<D: Deployment>(
    seeds: impl IntoIterator<Item = u64>,
    clock: Clock,
    sabotage: Option<Sabotage>,
) -> Outcome {
    let seeds = Vec::from_iter(seeds).into_iter();
    let (seeds, tally, failures) = (Mutex::new(seeds), Tally::default(), Mutex::new(BTreeMap::new()));
    let work = || {
        for seed in std::iter::from_fn(|| seeds.lock().next()) {
            match play::<D>(seed, clock, sabotage, &tally) {
                Ok(()) => tally.add("seeds passed", 1),
                Err(message) => drop(failures.lock().insert(seed, message)),
            }
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(work))));
    Outcome { counts: tally.into_counts(), failures: failures.into_inner() }
}

/// The quick seeds must reach what the simulation is there for.
pub fn simulate_chosen_or<D: Deployment>(quick_seeds: impl IntoIterator<Item = u64>, clock: Clock) {
    if env::var_os("RUST_LOG").is_some() {
        let filter = tracing_subscriber::EnvFilter::from_default_env();
        let _ = tracing_subscriber::fmt().with_env_filter(filter).with_test_writer().without_time().try_init();
    }
    let Outcome { counts, failures } =
        simulate::<D>(chosen_seeds().unwrap_or_else(|| Vec::from_iter(quick_seeds)), clock, None);
    counts.iter().for_each(|(what, times)| println!("{times:>9} {what}"));
    failures.iter().for_each(|(seed, message)| println!("seed {seed} failed: {message:.200}"));
    assert!(failures.is_empty(), "{} seeds failed; run one again with SIMULATION_SEEDS=N", failures.len());
    if chosen_seeds().is_none() {
        let books = ["recoveries", "L4 resumes", "L2Diff resumes", "L4 checksums", "L2Diff checksums", "L2 messages"];
        let events = ["events on AllFills", "events on WalletOrders", "events missed within a feedGap"];
        for what in books.into_iter().chain(events).chain([
            "early messages of a block's part",
            "early events",
            "events on Positions",
            "places checked",
            "seeds with marks",
        ]) {
            assert!(counts[what] > 0, "the quick seeds brought no {what}");
        }
    }
}
