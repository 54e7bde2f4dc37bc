//! One coin's book: a queue of orders at each price.

use std::hash::BuildHasher;
use std::hint::black_box;
use std::{iter, mem};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::ladder::Ladder;
use super::order::Order;
use crate::error::Conflict;
use crate::values::{Address, Decimal, Side};

/// An index into a book's nodes. No node is at [`NONE`], so looking it up ends a walk.
type Slot = u32;
const NONE: Slot = Slot::MAX;

/// The totals at one price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Level {
    /// The price.
    pub px: Decimal,
    /// The sum of the orders' sizes.
    pub sz: Decimal,
    /// How many orders there are, not counting those of size zero.
    pub n: u32,
}

impl Level {
    /// A level with no orders.
    pub fn empty(px: Decimal) -> Self {
        Self { px, sz: Decimal::ZERO, n: 0 }
    }

    /// After one order's size has gone `from` one value `to` another. An absent order's is zero.
    #[inline]
    pub(super) fn resized(self, from: Decimal, to: Decimal) -> Self {
        let count = |sz| u32::from(sz != Decimal::ZERO);
        Self { px: self.px, sz: self.sz - from + to, n: self.n + count(to) - count(from) }
    }
}

#[derive(Clone, Copy)]
struct Queue {
    sz: Decimal,
    n: u32,
    first: Slot,
    last: Slot,
}

impl Queue {
    fn level(&self, px: Decimal) -> Level {
        Level { px, sz: self.sz, n: self.n }
    }

    /// Returns the level as it was.
    #[inline]
    fn resize(&mut self, px: Decimal, from: Decimal, to: Decimal) -> Level {
        let was = self.level(px);
        Level { sz: self.sz, n: self.n, .. } = was.resized(from, to);
        was
    }
}

#[derive(Clone)]
struct Node {
    order: Order,
    ahead: Slot,
    behind: Slot,
}

/// One coin's resting orders.
///
/// The queues are linked lists in one vector, so that any order leaves in constant time and a copy is cheap.
#[derive(Clone)]
pub struct Book {
    nodes: Vec<Node>,
    free: Vec<Slot>,
    /// Hashed by the oid, which only the node holds. That makes the table a third of a map's size, so more stays cached.
    slots: HashTable<Slot>,
    hasher: RandomState,
    sides: [Ladder<Queue>; 2],
}

impl Default for Book {
    fn default() -> Self {
        let (nodes, free, slots, hasher) = Default::default();
        Self { nodes, free, slots, hasher, sides: Side::BOTH.map(Ladder::new) }
    }
}

impl Book {
    /// How many orders it has.
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether it has no orders.
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// The order with this id, if it rests here.
    pub fn order(&self, oid: u64) -> Option<&Order> {
        Some(&self.nodes[self.slot(oid)? as usize].order)
    }

    #[inline]
    fn slot(&self, oid: u64) -> Option<Slot> {
        self.slots.find(self.hasher.hash_one(oid), |&slot| oid_at(&self.nodes, slot) == oid).copied()
    }

    /// The orders of the users who pass the filter, in no order. It reads the whole book, but in one sweep of memory.
    pub fn orders_of(&self, is_wanted: impl Fn(&Address) -> bool) -> impl Iterator<Item = &Order> {
        let wanted =
            self.nodes.iter().map(|node| &node.order).zip(0..).filter(move |(order, _)| is_wanted(&order.user));
        // A free slot still has the last order that was in it.
        wanted.filter(|&(order, slot)| self.slot(order.oid) == Some(slot)).map(|(order, _)| order)
    }

    pub(super) fn oids(&self) -> impl Iterator<Item = u64> {
        self.slots.iter().map(|&slot| oid_at(&self.nodes, slot))
    }

    pub(super) fn order_mut(&mut self, oid: u64) -> Option<&mut Order> {
        self.slot(oid).map(|slot| &mut self.nodes[slot as usize].order)
    }

    /// Adds the order at the back of its queue, or directly ahead of `before`. Returns the level as it was.
    ///
    /// # Errors
    ///
    /// Fails if the book has the order already, or does not have `before` at that price.
    pub fn insert(&mut self, order: Order, before: Option<u64>) -> Result<Level, Conflict> {
        let behind = match before {
            Some(oid) => self.find(oid, Some(order.side), order.px).map_err(|_| Conflict::NoSuchPlace(oid))?,
            None => NONE,
        };
        let entry = self.slots.entry(
            self.hasher.hash_one(order.oid),
            |&slot| oid_at(&self.nodes, slot) == order.oid,
            |&slot| self.hasher.hash_one(oid_at(&self.nodes, slot)),
        );
        let Entry::Vacant(vacancy) = entry else { return Err(Conflict::Duplicate) };
        let fresh = Slot::try_from(self.nodes.len()).ok().filter(|&slot| slot != NONE);
        let slot = *vacancy.insert(self.free.pop().or(fresh).ok_or(Conflict::Full)?).get();

        let empty = Queue { sz: Decimal::ZERO, n: 0, first: NONE, last: NONE };
        let queue = self.sides[order.side as usize].get_or_insert(order.px, empty);
        let was = queue.resize(order.px, Decimal::ZERO, order.sz);
        let ahead = mem::replace(self.nodes.get_mut(behind as usize).map_or(&mut queue.last, |n| &mut n.ahead), slot);
        *self.nodes.get_mut(ahead as usize).map_or(&mut queue.first, |node| &mut node.behind) = slot;

        let node = Node { order, ahead, behind };
        match self.nodes.get_mut(slot as usize) {
            Some(reused) => *reused = node,
            None => self.nodes.push(node),
        }
        Ok(was)
    }

    /// Changes an order's size, and keeps its place. Returns its side, its size before, and the level as it was.
    ///
    /// # Errors
    ///
    /// Fails if the book does not have the order at this price and side, with the size `from`.
    pub fn resize(
        &mut self,
        oid: u64,
        (side, px): (Option<Side>, Decimal),
        (from, to): (Option<Decimal>, Decimal),
    ) -> Result<(Side, Decimal, Level), Conflict> {
        let slot = self.find(oid, side, px)?;
        let order = &mut self.nodes[slot as usize].order;
        if from.is_some_and(|from| !from.is_near(order.sz)) {
            return Err(Conflict::OtherSize(order.sz));
        }
        let queue = self.sides[order.side as usize].get_mut(px).ok_or(Conflict::Unknown)?;
        let was = queue.resize(px, order.sz, to);
        Ok((order.side, mem::replace(&mut order.sz, to), was))
    }

    /// Takes an order out. Returns its side, its size, and the level as it was.
    ///
    /// # Errors
    ///
    /// Fails if the book does not have the order at this price and side.
    pub fn remove(&mut self, oid: u64, side: Option<Side>, px: Decimal) -> Result<(Side, Decimal, Level), Conflict> {
        let slot = self.find(oid, side, px)?;
        let Node { order: Order { side, sz, .. }, ahead, behind } = self.nodes[slot as usize];
        let queue = self.sides[side as usize].get_mut(px).ok_or(Conflict::Unknown)?;
        let was = queue.resize(px, sz, Decimal::ZERO);
        *self.nodes.get_mut(ahead as usize).map_or(&mut queue.first, |node| &mut node.behind) = behind;
        *self.nodes.get_mut(behind as usize).map_or(&mut queue.last, |node| &mut node.ahead) = ahead;
        if queue.first == NONE {
            self.sides[side as usize].remove(px);
        }
        if let Ok(entry) = self.slots.find_entry(self.hasher.hash_one(oid), |&other| other == slot) {
            entry.remove();
        }
        self.free.push(slot);
        Ok((side, sz, was))
    }

    fn find(&self, oid: u64, side: Option<Side>, px: Decimal) -> Result<Slot, Conflict> {
        let slot = self.slot(oid).ok_or(Conflict::Unknown)?;
        let order = &self.nodes[slot as usize].order;
        if order.px == px && side.is_none_or(|side| side == order.side) { Ok(slot) } else { Err(Conflict::Elsewhere) }
    }

    /// Best first. A price whose orders all have size zero is no level.
    pub fn levels(&self, side: Side) -> impl Iterator<Item = Level> {
        self.sides[side as usize].iter().map(|(px, queue)| queue.level(*px)).filter(|level| level.n > 0)
    }

    /// Every price that has a [`queue`](Self::queue), best first.
    pub fn prices(&self, side: Side) -> impl Iterator<Item = Decimal> {
        self.sides[side as usize].iter().map(|&(px, _)| px)
    }

    /// The highest bid or the lowest ask.
    pub fn best(&self, side: Side) -> Option<Level> {
        self.levels(side).next()
    }

    /// An empty level if no order has that price.
    pub fn level(&self, side: Side, px: Decimal) -> Level {
        self.sides[side as usize].get(px).map_or(Level::empty(px), |queue| queue.level(px))
    }

    /// The orders at one price, first in line first.
    pub fn queue(&self, side: Side, px: Decimal) -> impl Iterator<Item = &Order> {
        walk(&self.nodes, self.sides[side as usize].get(px).map_or(NONE, |queue| queue.first))
    }

    /// Reads what a change to this order will need, which brings it into the processor's cache.
    pub(super) fn warm(&self, oid: u64, side: Side, px: Decimal) {
        let node = |slot: Slot| self.nodes.get(slot as usize);
        let last = self.sides[side as usize].get(px).map(|queue| queue.last);
        let own = self.slot(oid).or(self.free.last().copied()).and_then(node);
        let others = [last, own.map(|own| own.ahead), own.map(|own| own.behind)];
        black_box((own.map(|own| (own.order.oid, own.order.px)), others.map(|slot| Some(node(slot?)?.ahead))));
    }

    /// How much memory [`copy`](Self::copy) would take.
    pub fn copy_bytes(&self) -> usize {
        size_of_val(&self.nodes[..])
    }

    /// The orders as they are now.
    pub fn copy(&self) -> BookCopy {
        let firsts = self.sides.each_ref().map(|side| side.iter().map(|(_, queue)| queue.first).collect());
        BookCopy { nodes: self.nodes.clone(), firsts, len: self.len() }
    }

    /// Moves the orders into a book with no slack, and keeps this one's memory for filling again. Growing leaves
    /// vectors and maps up to half empty.
    pub fn take_compact(&mut self) -> Self {
        let mut nodes = Vec::with_capacity(self.nodes.len() + self.nodes.len() / 8);
        nodes.append(&mut self.nodes);
        let sides = mem::replace(&mut self.sides, Side::BOTH.map(Ladder::new)).map(Ladder::compact);
        let hash = |&slot: &Slot| self.hasher.hash_one(oid_at(&nodes, slot));
        let mut slots = HashTable::with_capacity(self.slots.len());
        for slot in self.slots.drain() {
            slots.insert_unique(hash(&slot), slot, hash);
        }
        if self.slots.capacity() > 16 * nodes.len() + 1_024 {
            // Draining takes as long as the table is large.
            self.slots = HashTable::new();
        }
        Self { nodes, free: mem::take(&mut self.free), slots, hasher: self.hasher.clone(), sides }
    }
}

/// A book's orders at one moment, to be read on another thread.
pub struct BookCopy {
    nodes: Vec<Node>,
    firsts: [Vec<Slot>; 2],
    len: usize,
}

impl BookCopy {
    /// Best price first, and in queue order within a price.
    pub fn orders(&self, side: Side) -> impl Iterator<Item = &Order> {
        self.firsts[side as usize].iter().flat_map(|&first| walk(&self.nodes, first))
    }

    /// How many orders it has.
    pub fn order_count(&self) -> usize {
        self.len
    }
}

#[inline]
fn oid_at(nodes: &[Node], slot: Slot) -> u64 {
    nodes[slot as usize].order.oid
}

fn walk(nodes: &[Node], first: Slot) -> impl Iterator<Item = &Order> {
    iter::successors(nodes.get(first as usize), |node| nodes.get(node.behind as usize)).map(|node| &node.order)
}
