//! An outcome's two coins are one market: a bid for one at `p` is an ask for the other at `1 - p`.
//!
//! A node may write an order under one coin or under both. So each coin has a second, merged book, which holds its own
//! orders and those of its complement that it does not have itself.

use super::market::{Effect, Market};
use super::order::Order;
use super::queues::Book;
use crate::values::{Address, Decimal, Side};

/// The same side and price, as the outcome's other coin has them. `None` for a price that no outcome can have.
pub fn complement(side: Side, px: Decimal) -> Option<(Side, Decimal)> {
    (Decimal::ZERO < px && px < Decimal::ONE).then(|| (side.opposite(), Decimal::ONE - px))
}

/// Makes the merged book afresh.
pub(super) fn merge(own: &mut Market, other: &Market) {
    own.merged = Some(Box::default());
    let oids: Vec<u64> = own.book.oids().chain(other.book.oids()).collect();
    oids.into_iter().for_each(|oid| reconcile(own, other, oid, |_| {}));
}

/// Brings one order of the merged book up to date, after a diff to either coin.
pub(super) fn reconcile(own: &mut Market, other: &Market, oid: u64, mut note: impl FnMut(Effect)) {
    let terms = |book: &Book| book.order(oid).map(|order| ((order.side, order.px), order.sz));
    let mirrored = || terms(&other.book).and_then(|((side, px), sz)| Some((complement(side, px)?, sz)));
    let wanted = terms(&own.book).or_else(mirrored);

    let merged = own.merged.get_or_insert_default();
    let held = terms(merged);
    if held == wanted {
        return;
    }
    if let Some(Ok((side, sz, was))) = held.map(|((side, px), _)| merged.remove(oid, Some(side), px)) {
        note(Effect::new(side, was, sz, Decimal::ZERO));
    }
    if let Some(((side, px), sz)) = wanted
        && let Ok(was) = merged.insert(Order::new(oid, Address::default(), side, px, sz, 0), None)
    {
        note(Effect::new(side, was, Decimal::ZERO, sz));
    }
}
