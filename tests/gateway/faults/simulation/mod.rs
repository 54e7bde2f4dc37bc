//! Random faults, restarts, joins, resumes and slow readers. Every client's book and every maker's places are checked
//! at every height. Every client of fills, positions and order updates gets each event once and in order, or learns what
//! it missed.
//!
//! Most seeds run in virtual time, where a seed always goes the same way. A few run on the real server, where it fixes
//! what the node and the clients do, but not how the threads interleave. `SIMULATION_SEEDS=100..200` picks the seeds,
//! and `RUST_LOG=debug` shows what happens in them.

mod book_client;
mod connection;
mod deployment;
mod early_client;
mod event_client;
mod nats;
mod pace;
mod queue_client;
mod real;
mod sabotage;
mod scenario;
mod seeds;
mod shared;
mod stepped;
mod tally;

use self::real::Servers;
use self::sabotage::Sabotage;
use self::seeds::{Clock, simulate, simulate_chosen_or};
use self::stepped::OnFiles;

#[test]
fn in_virtual_time_every_client_gets_what_was_promised() {
    // Two recoveries in a row, and a wrong number just after a jump of the clock or in a stream's first block.
    let rare = [381, 758, 3_395, 7_581];
    simulate_chosen_or::<OnFiles>((0..100).chain(rare), Clock::Virtual);
}

#[test]
fn on_the_real_server_every_client_gets_what_was_promised() {
    simulate_chosen_or::<Servers>(0..12, Clock::Real);
}

#[test]
fn a_seed_goes_the_same_way_each_time() {
    let run = || simulate::<OnFiles>(0..12, Clock::Virtual, None);
    assert_eq!(run(), run());
}

#[test]
fn a_broken_promise_fails_the_simulation() {
    let complaints = [
        (Sabotage::DropABatch, "with no feedGap"),
        (Sabotage::RepeatABatch, "came after"),
        (Sabotage::SwapTwoEvents, "out of order"),
        (Sabotage::SwallowGaps, "with no feedGap"),
        (Sabotage::RunAhead, "a status passed over"),
    ];
    for (sabotage, complaint) in complaints {
        let failures = simulate::<OnFiles>(0..12, Clock::Virtual, Some(sabotage)).failures;
        println!("{sabotage:?} failed {} of 12 seeds", failures.len());
        assert!(failures.values().any(|message| message.contains(complaint)), "{sabotage:?}: {failures:?}");
    }
}
