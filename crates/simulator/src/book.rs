//! One coin's resting orders, in price-time order.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::order::{Horizon, Order, Side};

/// The gap left between turns, so that a later order can be put between two others.
const TURN_GAP: u64 = 256;

/// Sorts the best price first, then the front of the queue first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    rank: i64,
    turn: u64,
}

/// Finds an order again, for as long as it rests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle {
    side: Side,
    place: Place,
    /// An order that jumps the queue can take the place that another has left.
    oid: u64,
}

/// The orders of one horizon, for drawing one at random.
#[derive(Default)]
struct Pool {
    /// Handles of orders that have left are dropped lazily.
    handles: Vec<Handle>,
    resting: usize,
}

#[derive(Default)]
pub struct Book {
    sides: [BTreeMap<Place, Order>; 2],
    pools: [Pool; 3],
    last_turn: u64,
}

impl Book {
    pub fn count(&self, horizon: Horizon) -> usize {
        self.pools[horizon as usize].resting
    }

    pub fn orders(&self, side: Side) -> impl Iterator<Item = &Order> {
        self.sides[side as usize].values()
    }

    /// Passes over orders of size zero.
    pub fn best(&self, side: Side) -> Option<(Handle, Order)> {
        let (&place, &order) = self.sides[side as usize].iter().find(|(_, order)| order.lots > 0)?;
        Some((Handle { side, place, oid: order.oid }, order))
    }

    pub fn get(&self, handle: Handle) -> Option<&Order> {
        self.sides[handle.side as usize].get(&handle.place).filter(|order| order.oid == handle.oid)
    }

    pub fn find(&self, is_wanted: impl Fn(&Order) -> bool) -> Option<Handle> {
        let (&place, order) = self.sides.iter().flatten().find(|(_, order)| is_wanted(order))?;
        Some(Handle { side: order.side, place, oid: order.oid })
    }

    /// Puts the order at the back of its price's queue.
    pub fn push(&mut self, order: Order) -> Handle {
        self.last_turn += TURN_GAP;
        self.insert(Place { rank: rank(&order), turn: self.last_turn }, order)
    }

    /// Puts the order directly ahead of another at its price, and returns that one's oid.
    /// Does nothing if there is no such order, or no room ahead of it.
    pub fn jump_queue(&mut self, order: Order, rng: &mut Rng) -> Option<(Handle, u64)> {
        let rank = rank(&order);
        let orders = &self.sides[order.side as usize];
        let queue = orders.range(Place { rank, turn: 0 }..=Place { rank, turn: u64::MAX });
        let (overtaken_place, overtaken) = queue.take(rng.usize(1..=4)).last()?;
        let place = Place { rank, turn: overtaken_place.turn.checked_sub(1)? };
        if orders.contains_key(&place) {
            return None;
        }
        let overtaken_oid = overtaken.oid;
        Some((self.insert(place, order), overtaken_oid))
    }

    pub fn resize(&mut self, handle: Handle, lots: i64) {
        if let Some(order) = self.sides[handle.side as usize].get_mut(&handle.place) {
            order.lots = lots;
        }
    }

    pub fn remove(&mut self, handle: Handle) -> Option<Order> {
        self.get(handle)?;
        let order = self.sides[handle.side as usize].remove(&handle.place)?;
        self.pools[order.horizon as usize].resting -= 1;
        Some(order)
    }

    pub fn remove_random(&mut self, horizon: Horizon, rng: &mut Rng) -> Option<Order> {
        loop {
            let handles = &mut self.pools[horizon as usize].handles;
            let index = rng.choice(0..handles.len())?;
            let handle = handles.swap_remove(index);
            if let Some(order) = self.remove(handle) {
                return Some(order);
            }
        }
    }

    fn insert(&mut self, place: Place, order: Order) -> Handle {
        let handle = Handle { side: order.side, place, oid: order.oid };
        let pool = &mut self.pools[order.horizon as usize];
        if pool.handles.len() > 2 * pool.resting + 16 {
            pool.handles.retain(|handle| self.sides[handle.side as usize].contains_key(&handle.place));
        }
        pool.handles.push(handle);
        pool.resting += 1;
        self.sides[order.side as usize].insert(place, order);
        handle
    }
}

fn rank(order: &Order) -> i64 {
    -order.ticks * order.side.sign()
}
