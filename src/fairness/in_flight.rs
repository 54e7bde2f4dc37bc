use std::sync::atomic::{AtomicUsize, Ordering};

use dashmap::DashMap;

use super::budget::leaves_room;
use super::share::{Share, ShareId};

/// A limit on requests that are under way, of which no key can have all.
pub struct InFlight {
    max: usize,
    total: AtomicUsize,
    by_key: DashMap<ShareId, usize>,
}

/// Counts as under way until it is dropped.
pub struct Flight<'a>(&'a InFlight, ShareId);

impl InFlight {
    pub fn new(max: usize) -> Self {
        Self { max, total: AtomicUsize::new(0), by_key: DashMap::new() }
    }

    pub fn try_start(&self, share: &Share) -> Option<Flight<'_>> {
        let total = self.total.fetch_add(1, Ordering::Relaxed) + 1;
        let own = *self.by_key.entry(share.id).and_modify(|own| *own += 1).or_insert(1);
        let flight = Flight(self, share.id);
        let free = self.max.checked_sub(total)?;
        (own == 1 || leaves_room(share, own as u64, free as u64, 100)).then_some(flight)
    }
}

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        self.0.total.fetch_sub(1, Ordering::Relaxed);
        self.0.by_key.remove_if_mut(&self.1, |_, own| {
            *own -= 1;
            *own == 0
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fairness::Shares;

    #[test]
    fn a_key_leaves_some_places_for_others() {
        let [a, b] = Shares::default().named(["a", "b"]);
        let limit = InFlight::new(100);
        let flights = [&b, &a].map(|share| Vec::from_iter((0..200).filter_map(|_| limit.try_start(share))));
        assert_eq!(flights.each_ref().map(Vec::len), [90, 9]);
        drop(flights);
        assert_eq!((limit.total.into_inner(), limit.by_key.len()), (0, 0));
    }
}
