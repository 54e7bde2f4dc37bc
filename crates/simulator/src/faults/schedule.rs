//! Gives a plan's faults their turns.

use std::iter::Cycle;
use std::vec;

use super::{Fault, FaultPlan};
use crate::block::millis;

pub struct Schedule {
    turns: Cycle<vec::IntoIter<Fault>>,
    interval_ms: u64,
    healthy_since_ms: Option<u64>,
}

impl Schedule {
    pub fn new(plan: &FaultPlan) -> Self {
        Self {
            turns: plan.faults.clone().into_iter().cycle(),
            interval_ms: millis(plan.interval),
            healthy_since_ms: None,
        }
    }

    /// The interval counts from the end of the last fault, so that a client always has time to recover.
    pub fn due(&mut self, time_ms: u64, is_healthy: bool) -> Option<Fault> {
        if !is_healthy {
            self.healthy_since_ms = None;
            return None;
        }
        let since_ms = *self.healthy_since_ms.get_or_insert(time_ms);
        if time_ms.saturating_sub(since_ms) < self.interval_ms {
            return None;
        }
        self.healthy_since_ms = None;
        self.turns.next()
    }
}
