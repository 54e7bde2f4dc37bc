//! Random faults, joins, resumes and slow readers, with every client's book checked at every height.
//!
//! `SIMULATION_SEEDS=100..200` picks the seeds, and `SIMULATION_THREADS` how many run at once. A seed fixes what the
//! node and the clients do, but not how their threads interleave.

mod client;
mod scenario;

use std::collections::BTreeMap;
use std::ops::Range;
use std::{env, thread};

use parking_lot::Mutex;

const QUICK_SEEDS: Range<u64> = 0..32;
/// A seed mostly waits, but all the gateways of a process share its few turns for snapshots and replays. To go faster,
/// run more processes.
const THREADS: usize = 8;

/// How often each thing happened.
#[derive(Default)]
pub struct Tally(Mutex<BTreeMap<String, usize>>);

impl Tally {
    fn add(&self, what: impl ToString, times: usize) {
        *self.0.lock().entry(what.to_string()).or_default() += times;
    }
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("SIMULATION_SEEDS").ok()?;
    let range = text.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    Some(range.expect("SIMULATION_SEEDS must be like 100..200"))
}

/// On a thread of its own, whose name puts the seed in any panic's message.
fn passes(seed: u64, tally: &Tally) -> bool {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        while runtime.block_on(scenario::play(seed, tally)).is_err() {
            tally.add("seeds run again after oversleeping", 1);
        }
    };
    thread::scope(|scope| {
        thread::Builder::new().name(format!("seed {seed}")).spawn_scoped(scope, run).unwrap().join().is_ok()
    })
}

#[test]
fn every_clients_book_is_right_at_every_height() {
    let seeds = Mutex::new(chosen_seeds().unwrap_or(QUICK_SEEDS));
    let threads = env::var("SIMULATION_THREADS").map_or(THREADS, |count| count.parse().unwrap());
    let (tally, failed) = (Tally::default(), Mutex::new(Vec::new()));
    let work = || {
        for seed in std::iter::from_fn(|| seeds.lock().next()) {
            if passes(seed, &tally) { tally.add("seeds passed", 1) } else { failed.lock().push(seed) }
        }
    };
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));

    let (tally, failed) = (tally.0.into_inner(), failed.into_inner());
    tally.iter().for_each(|(what, times)| println!("{times:>9} {what}"));
    assert!(failed.is_empty(), "these seeds failed: {failed:?}; run one again with SIMULATION_SEEDS=N..N+1");
    if chosen_seeds().is_none() {
        for what in ["recoveries", "L4 resumes", "L2Diff resumes", "L4 checksums", "L2Diff checksums", "L2 messages"] {
            assert!(tally[what] > 0, "the quick seeds brought no {what}");
        }
    }
}
