//! One coin's book: a queue of orders at each price.

use std::collections::hash_map::Entry as SlotEntry;
use std::hint::black_box;
use std::{iter, mem};

use foldhash::HashMap;

use super::ladder::Ladder;
use super::order::Order;
use crate::domain::{Decimal, Side};

/// An index into a book's nodes. No node is at [`NONE`], so looking it up ends a walk.
type Slot = u32;
const NONE: Slot = Slot::MAX;

/// The totals at one price.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    pub px: Decimal,
    pub sz: Decimal,
    pub n: u32,
}

impl Level {
    pub fn empty(px: Decimal) -> Self {
        Self { px, sz: Decimal::ZERO, n: 0 }
    }
}

/// A change that does not fit the book, so one of the two is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Conflict {
    #[error("it is not in the book")]
    Unknown,
    #[error("it is in the book already")]
    Duplicate,
    #[error("the book has it at another price or side")]
    Elsewhere,
    #[error("the book has it with size {0}")]
    OtherSize(Decimal),
    #[error("it queues before order {0}, which is not at that price")]
    NoSuchPlace(u64),
    #[error("neither its diff nor a status gives its side")]
    NoSide,
    #[error("its user is not an address")]
    NoUser,
    #[error("the book is full")]
    Full,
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
}

#[derive(Clone)]
struct Node {
    order: Order,
    ahead: Slot,
    behind: Slot,
}

/// The queues are linked lists in one vector, so that any order leaves in constant time and a copy is cheap.
pub struct Book {
    nodes: Vec<Node>,
    free: Vec<Slot>,
    slots: HashMap<u64, Slot>,
    sides: [Ladder<Queue>; 2],
}

impl Default for Book {
    fn default() -> Self {
        Self { nodes: Vec::new(), free: Vec::new(), slots: HashMap::default(), sides: Side::BOTH.map(Ladder::new) }
    }
}

impl Book {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn order_mut(&mut self, oid: u64) -> Option<&mut Order> {
        Some(&mut self.nodes[*self.slots.get(&oid)? as usize].order)
    }

    /// Adds the order at the back of its queue, or directly ahead of `before`. Gives the level as it was.
    pub fn insert(&mut self, order: Order, before: Option<u64>) -> Result<Level, Conflict> {
        let behind = match before {
            Some(oid) => self.find(oid, Some(order.side), order.px).map_err(|_| Conflict::NoSuchPlace(oid))?,
            None => NONE,
        };
        let SlotEntry::Vacant(vacancy) = self.slots.entry(order.oid) else { return Err(Conflict::Duplicate) };
        let fresh = Slot::try_from(self.nodes.len()).ok().filter(|&slot| slot != NONE);
        let slot = *vacancy.insert(self.free.pop().or(fresh).ok_or(Conflict::Full)?);

        let empty = Queue { sz: Decimal::ZERO, n: 0, first: NONE, last: NONE };
        let queue = self.sides[order.side as usize].get_or_insert(order.px, empty);
        let was = queue.level(order.px);
        (queue.sz, queue.n) = (queue.sz + order.sz, queue.n + 1);
        let ahead = mem::replace(self.nodes.get_mut(behind as usize).map_or(&mut queue.last, |n| &mut n.ahead), slot);
        *self.nodes.get_mut(ahead as usize).map_or(&mut queue.first, |node| &mut node.behind) = slot;

        let node = Node { order, ahead, behind };
        match self.nodes.get_mut(slot as usize) {
            Some(reused) => *reused = node,
            None => self.nodes.push(node),
        }
        Ok(was)
    }

    /// Changes an order's size, and keeps its place. Gives its side, its size before, and the level as it was.
    pub fn resize(
        &mut self,
        oid: u64,
        (side, px): (Option<Side>, Decimal),
        (from, to): (Option<Decimal>, Decimal),
    ) -> Result<(Side, Decimal, Level), Conflict> {
        let slot = self.find(oid, side, px)?;
        let order = &mut self.nodes[slot as usize].order;
        if from.is_some_and(|from| from != order.sz) {
            return Err(Conflict::OtherSize(order.sz));
        }
        let queue = self.sides[order.side as usize].get_mut(px).ok_or(Conflict::Unknown)?;
        let was = queue.level(px);
        queue.sz = queue.sz - order.sz + to;
        Ok((order.side, mem::replace(&mut order.sz, to), was))
    }

    /// Gives the order's side, and the level as it was.
    pub fn remove(&mut self, oid: u64, side: Option<Side>, px: Decimal) -> Result<(Side, Level), Conflict> {
        let slot = self.find(oid, side, px)?;
        let Node { order: Order { side, sz, .. }, ahead, behind } = self.nodes[slot as usize];
        let queue = self.sides[side as usize].get_mut(px).ok_or(Conflict::Unknown)?;
        let was = queue.level(px);
        (queue.sz, queue.n) = (queue.sz - sz, queue.n - 1);
        *self.nodes.get_mut(ahead as usize).map_or(&mut queue.first, |node| &mut node.behind) = behind;
        *self.nodes.get_mut(behind as usize).map_or(&mut queue.last, |node| &mut node.ahead) = ahead;
        if queue.n == 0 {
            self.sides[side as usize].remove(px);
        }
        self.slots.remove(&oid);
        self.free.push(slot);
        Ok((side, was))
    }

    fn find(&self, oid: u64, side: Option<Side>, px: Decimal) -> Result<Slot, Conflict> {
        let slot = *self.slots.get(&oid).ok_or(Conflict::Unknown)?;
        let order = &self.nodes[slot as usize].order;
        if order.px == px && side.is_none_or(|side| side == order.side) { Ok(slot) } else { Err(Conflict::Elsewhere) }
    }

    /// Best first.
    pub fn levels(&self, side: Side) -> impl Iterator<Item = Level> {
        self.sides[side as usize].iter().map(|(px, queue)| queue.level(*px))
    }

    pub fn best(&self, side: Side) -> Option<Level> {
        self.levels(side).next()
    }

    pub fn level(&self, side: Side, px: Decimal) -> Level {
        self.sides[side as usize].get(px).map_or(Level::empty(px), |queue| queue.level(px))
    }

    /// The orders at one price, first in line first.
    pub fn queue(&self, side: Side, px: Decimal) -> impl Iterator<Item = &Order> {
        walk(&self.nodes, self.sides[side as usize].get(px).map_or(NONE, |queue| queue.first))
    }

    /// Reads what a change to this order will need, which brings it into the processor's cache.
    pub fn warm(&self, oid: u64, side: Side, px: Decimal) {
        let node = |slot: Slot| self.nodes.get(slot as usize);
        let last = self.sides[side as usize].get(px).map(|queue| queue.last);
        let own = self.slots.get(&oid).or(self.free.last()).and_then(|&slot| node(slot));
        let others = [last, own.map(|own| own.ahead), own.map(|own| own.behind)];
        black_box((own.map(|own| (own.order.oid, own.order.px)), others.map(|slot| Some(node(slot?)?.ahead))));
    }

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
        let slots = self.slots.drain().collect();
        if self.slots.capacity() > 16 * nodes.len() + 1_024 {
            // Draining takes as long as the map is large.
            self.slots = HashMap::default();
        }
        Self { nodes, free: mem::take(&mut self.free), slots, sides }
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

    pub fn order_count(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.nodes[..])
    }
}

fn walk(nodes: &[Node], first: Slot) -> impl Iterator<Item = &Order> {
    iter::successors(nodes.get(first as usize), |node| nodes.get(node.behind as usize)).map(|node| &node.order)
}
