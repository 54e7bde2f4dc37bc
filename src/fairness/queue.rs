//! Fair queuing by virtual time, as an operating system's scheduler does it.

use std::collections::{BTreeSet, VecDeque};
use std::hash::Hash;
use std::time::Duration;

use foldhash::HashMap;

/// An owner who was idle comes back with this much credit. So short work goes ahead of an owner who is always busy,
/// and a long rest does not earn a long turn.
const IDLE_CREDIT: Duration = Duration::from_millis(2);

/// The next item is always from the owner who has used the least time. One owner's items keep their order.
pub struct FairQueue<K, T> {
    owners: HashMap<K, Lane<T>>,
    /// The owners who have items, by their virtual time.
    ready: BTreeSet<(Duration, K)>,
    /// The highest virtual time at which an item was taken.
    clock: Duration,
    sweep_at: usize,
}

struct Lane<T> {
    virtual_time: Duration,
    items: VecDeque<T>,
}

impl<K, T> Default for FairQueue<K, T> {
    fn default() -> Self {
        Self { owners: HashMap::default(), ready: BTreeSet::new(), clock: IDLE_CREDIT, sweep_at: 0 }
    }
}

impl<K: Copy + Ord + Hash, T> FairQueue<K, T> {
    pub fn is_empty(&self) -> bool {
        self.ready.is_empty()
    }

    pub fn push(&mut self, owner: K, item: T) {
        let floor = self.clock - IDLE_CREDIT;
        if self.owners.len() > self.sweep_at {
            // An owner at the floor is no different from a new one.
            self.owners.retain(|_, lane| !lane.items.is_empty() || lane.virtual_time > floor);
            self.sweep_at = 2 * self.owners.len() + 64;
        }
        let lane = self.owners.entry(owner).or_insert_with(|| Lane { virtual_time: floor, items: VecDeque::new() });
        if lane.items.is_empty() {
            lane.virtual_time = lane.virtual_time.max(floor);
            self.ready.insert((lane.virtual_time, owner));
        }
        lane.items.push_back(item);
    }

    pub fn pop(&mut self) -> Option<(K, T)> {
        let &(virtual_time, owner) = self.ready.first()?;
        self.clock = self.clock.max(virtual_time);
        let items = &mut self.owners.get_mut(&owner)?.items;
        if items.len() == 1 {
            self.ready.pop_first();
        }
        Some((owner, items.pop_front()?))
    }

    /// Records the time that one of the owner's items took.
    pub fn charge(&mut self, owner: K, time: Duration) {
        let Some(lane) = self.owners.get_mut(&owner) else { return };
        let was_ready = self.ready.remove(&(lane.virtual_time, owner));
        lane.virtual_time += time;
        if was_ready {
            self.ready.insert((lane.virtual_time, owner));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each item is its cost in milliseconds. Returns the owners in the order in which they were served.
    fn serve(queue: &mut FairQueue<char, u64>, count: usize) -> String {
        let next = |_| {
            let (owner, cost) = queue.pop()?;
            queue.charge(owner, Duration::from_millis(cost));
            Some(owner)
        };
        (0..count).map_while(next).collect()
    }

    #[test]
    fn owners_get_equal_time_and_not_equal_turns() {
        let mut queue = FairQueue::default();
        (0..100).for_each(|_| queue.push('a', 1));
        (0..100).for_each(|_| queue.push('b', 4));
        assert_eq!(serve(&mut queue, 50).matches('b').count(), 10);
    }

    #[test]
    fn a_newcomer_goes_first_but_has_saved_up_nothing() {
        let mut queue = FairQueue::default();
        (0..1_000).for_each(|_| queue.push('a', 1));
        serve(&mut queue, 500);
        (0..100).for_each(|_| queue.push('b', 1));
        assert_eq!(serve(&mut queue, 9), "bbbababab");
    }
}
