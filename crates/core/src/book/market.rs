//! All that is kept for one coin.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use super::order::Order;
use super::queues::{Book, Level};
use crate::error::Conflict;
use crate::events::{Change, Diff, OrderText, Status};
use crate::json::put;
use crate::values::{Address, Coin, Decimal, Height, Millis, Side};

/// One coin's resting and untriggered orders.
pub struct Market {
    /// Its name.
    pub coin: Coin,
    /// Its resting orders, as the node has them. For price levels, see [`depth`](Self::depth).
    pub book: Book,
    /// Only for an outcome's coin.
    pub(super) merged: Option<Box<Book>>,
    /// Untriggered stop and take-profit orders by oid, each as `l4Book` spells an order.
    pub untriggered: BTreeMap<u64, Arc<[u8]>>,
    /// No untriggered order has a higher oid. Most statuses are of newer orders, and so need no search.
    pub(super) newest_untriggered: u64,
    /// Its place in the order in which coins were first seen. No other market ever gets the same number.
    pub number: u64,
    /// How many blocks have changed its price levels since the last [`Reset`](crate::update::Update::Reset).
    pub levels_sequence: u64,
    /// How many blocks have had a diff or a status for it since then.
    pub orders_sequence: u64,
    /// Its book went wrong, and is empty until a snapshot brings the right one.
    pub is_stale: bool,
    /// The block at which it was last resynced by itself. The diffs up to there do not lead to its book.
    pub resynced_at: Height,
    /// The last block in which any event named it.
    pub(super) last_seen: Height,
    pub(super) lease: Lease,
}

/// Keeps something alive for as long as any clone of it exists, on any thread.
#[derive(Clone, Default)]
pub struct Lease(Arc<()>);

impl Lease {
    /// Whether there is another clone than this one.
    pub fn is_held(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

/// What one diff did to its price level.
#[derive(Clone, Copy)]
pub struct Effect {
    pub side: Side,
    pub was: Level,
    pub now: Level,
}

impl Effect {
    /// For an order whose size went `from` one value `to` another. An absent order's is zero.
    #[inline]
    pub(super) fn new(side: Side, was: Level, from: Decimal, to: Decimal) -> Self {
        Self { side, was, now: was.resized(from, to) }
    }
    /// For a diff that was not applied.
    pub(super) fn none(px: Decimal) -> Self {
        Self { side: Side::Bid, was: Level::empty(px), now: Level::empty(px) }
    }
}

impl Market {
    pub(super) fn new(coin: Coin, number: u64) -> Self {
        Self {
            coin,
            book: Book::default(),
            merged: None,
            untriggered: BTreeMap::new(),
            newest_untriggered: 0,
            number,
            levels_sequence: 0,
            orders_sequence: 0,
            is_stale: false,
            resynced_at: 0,
            last_seen: 0,
            lease: Lease::default(),
        }
    }

    /// The book to take price levels from. For an outcome's coin, it also has the other coin's orders.
    pub fn depth(&self) -> &Book {
        self.merged.as_deref().unwrap_or(&self.book)
    }

    /// While this is held, the coin stays listed even if it has no orders.
    pub fn lease(&self) -> Lease {
        self.lease.clone()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.depth().is_empty() && self.untriggered.is_empty() && !self.lease.is_held() && !self.is_stale
    }

    /// Takes on the orders of the same coin in a snapshot, where it may be absent.
    pub(super) fn replace_orders(&mut self, fresh: Option<&mut Self>) {
        (self.book, self.merged, self.untriggered, self.is_stale) = match fresh {
            Some(fresh) => {
                (mem::take(&mut fresh.book), fresh.merged.take(), mem::take(&mut fresh.untriggered), fresh.is_stale)
            }
            None => Default::default(),
        };
        self.newest_untriggered = self.untriggered.last_key_value().map_or(0, |(&oid, _)| oid);
    }

    /// Also fills in what the node may leave out of a diff: its side, and the size before an update.
    pub(super) fn apply(&mut self, diff: &mut Diff, time: Millis) -> Result<Effect, Conflict> {
        let effect = match &mut diff.change {
            &mut Change::New { sz, insert_before } => {
                let side = diff.side.ok_or(Conflict::NoSide)?;
                let user = diff.owner().ok_or(Conflict::NoUser)?;
                let was = self.book.insert(Order::new(diff.oid, user, side, diff.px, sz, time), insert_before)?;
                Effect::new(side, was, Decimal::ZERO, sz)
            }
            Change::Update { orig_sz, new_sz } => {
                let (side, old_sz, was) = self.book.resize(diff.oid, (diff.side, diff.px), (*orig_sz, *new_sz))?;
                *orig_sz = Some(old_sz);
                Effect::new(side, was, old_sz, *new_sz)
            }
            Change::Remove => {
                let (side, sz, was) = self.book.remove(diff.oid, diff.side, diff.px)?;
                Effect::new(side, was, sz, Decimal::ZERO)
            }
        };
        diff.side = Some(effect.side);
        Ok(effect)
    }

    pub(super) fn add_untriggered(&mut self, user: Address, order: &OrderText) {
        let mut json = Vec::with_capacity(512);
        put!(&mut json, r#"{"user":"#, user);
        order.put_after_user(&mut json);
        self.untriggered.insert(order.oid(), json.into());
        self.newest_untriggered = self.newest_untriggered.max(order.oid());
    }

    /// Returns whether the status added, replaced or removed an untriggered order.
    pub(super) fn follow_untriggered(&mut self, status: &Status) -> bool {
        if status.is_open() && status.order.is_trigger() {
            let Some(user) = status.user() else { return false };
            self.add_untriggered(user, &status.order);
            return true;
        }
        let oid = status.order.oid();
        oid <= self.newest_untriggered && self.untriggered.remove(&oid).is_some()
    }
}
