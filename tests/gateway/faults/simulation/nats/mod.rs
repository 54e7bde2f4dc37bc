//! The same simulation, with two publishers and a log between the node and the gateways.

mod memory;
mod real;
mod stepped;

use self::real::Processes;
use self::stepped::InMemory;
use super::seeds::{Clock, simulate, simulate_chosen_or};

#[test]
fn in_virtual_time_every_client_gets_what_was_promised() {
    // A part of a block that overtakes the gap before it, a new log that only one publisher can begin, and a gap that
    // is found before an earlier one.
    let rare = [502, 3_989, 6_905];
    simulate_chosen_or::<InMemory>((0..60).chain(rare), Clock::Virtual);
}

#[test]
fn a_seed_goes_the_same_way_each_time() {
    let run = || simulate::<InMemory>(0..8, Clock::Virtual, None);
    assert_eq!(run(), run());
}

#[test]
#[ignore = "needs nats-server"]
fn with_real_processes_every_client_gets_what_was_promised() {
    simulate_chosen_or::<Processes>(0..8, Clock::Real);
}
