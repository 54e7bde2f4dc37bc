//! A resting order, kept small: there are half a million.

use std::borrow::Borrow;
use std::sync::{Arc, LazyLock};

use foldhash::HashSet;

use crate::events::{Entry, OrderText, Status};
use crate::json::{Hex, put};
use crate::values::{Address, Coin, Decimal, Millis, Side};

const MAX_CACHED_TERMS: usize = 4_096;
const TRIGGERED: &str = r#""Triggered","isTrigger":false,"triggerPx":"0.0""#;
const GTC: &[u8] = br#""Gtc""#;

/// For an order that has no status.
static PLAIN: LazyLock<Terms> = LazyLock::new(|| {
    let json = concat!(
        r#""N/A","isTrigger":false,"triggerPx":"0.0","isPositionTpsl":false,"reduceOnly":false,"#,
        r#""orderType":"Limit","tif":"Gtc","cloid":null"#
    );
    Terms(Arc::new(json.as_bytes().into()))
});

/// A resting order.
#[derive(Clone, Debug)]
pub struct Order {
    /// Its id.
    pub oid: u64,
    /// Its price.
    pub px: Decimal,
    /// The size that is left.
    pub sz: Decimal,
    /// Its side.
    pub side: Side,
    /// Its owner.
    pub user: Address,
    timestamp: Millis,
    terms: Terms,
    /// A client id of the usual form. Any other, and `null`, is the end of `terms`.
    cloid: Option<[u8; 16]>,
}

/// An order's JSON from the value of `triggerCondition` on. Nearly all orders share one of some twenty.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
// The box keeps the pointer in each order to one word.
struct Terms(Arc<Box<[u8]>>);

impl Borrow<[u8]> for Terms {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

impl Order {
    /// An order as its diff gives it: a plain limit order, until a status says more.
    pub fn new(oid: u64, user: Address, side: Side, px: Decimal, sz: Decimal, timestamp: Millis) -> Self {
        Self { oid, px, sz, side, user, timestamp, terms: PLAIN.clone(), cloid: None }
    }

    pub(super) fn from_snapshot(Entry { user, order }: &Entry, cache: &mut TermsCache) -> Option<Self> {
        let (terms, cloid) = cache.intern(order.trigger(), order, order.tif());
        let (side, px, sz) = (order.side()?, order.limit_px()?, order.sz()?);
        Some(Self { oid: order.oid(), px, sz, side, user: *user, timestamp: order.timestamp(), terms, cloid })
    }

    /// Takes what a diff does not give from the status that opened the order, as the node's snapshot would show it.
    pub(super) fn describe(&mut self, status: &Status, block_time: Millis, cache: &mut TermsCache) {
        let order = &status.order;
        if status.is_triggered() || order.is_trigger() {
            self.timestamp = status.time().unwrap_or(block_time);
            (self.terms, self.cloid) = cache.intern(TRIGGERED.as_bytes(), order, GTC);
        } else {
            let tif = if order.tif() == br#""Ioc""# { GTC } else { order.tif() };
            self.timestamp = order.timestamp();
            (self.terms, self.cloid) = cache.intern(order.trigger(), order, tif);
        }
    }

    /// Writes the order as an `l4Book` snapshot has it.
    pub fn put(&self, coin: &Coin, out: &mut Vec<u8>) {
        put!(out, r#"{"user":"#, self.user, r#","coin":"#, coin, r#","side":"#, self.side, r#","limitPx":"#, self.px);
        put!(out, r#","sz":"#, self.sz, r#","oid":"#, self.oid, r#","timestamp":"#, self.timestamp);
        put!(out, r#","triggerCondition":"#, self.terms.0[..]);
        if let Some(cloid) = &self.cloid {
            put!(out, Hex(cloid));
        }
        out.push(b'}');
    }
}

#[derive(Default)]
pub struct TermsCache {
    known: HashSet<Terms>,
    json: Vec<u8>,
}

impl TermsCache {
    fn intern(&mut self, trigger: &[u8], order: &OrderText, tif: &[u8]) -> (Terms, Option<[u8; 16]>) {
        let cloid = usual_cloid(order.cloid());
        self.json.clear();
        put!(&mut self.json, trigger, r#","isPositionTpsl":"#, order.kind(), r#","tif":"#, tif, r#","cloid":"#);
        if cloid.is_none() {
            put!(&mut self.json, order.cloid());
        }
        if let Some(terms) = self.known.get(&self.json[..]) {
            return (terms.clone(), cloid);
        }
        if self.known.len() >= MAX_CACHED_TERMS {
            self.known.clear();
        }
        let terms = Terms(Arc::new(self.json[..].into()));
        self.known.insert(terms.clone());
        (terms, cloid)
    }
}

/// Only lower case, since the id must go out as it came in.
fn usual_cloid(json: &[u8]) -> Option<[u8; 16]> {
    let digits = json.strip_prefix(b"\"0x")?.strip_suffix(b"\"")?;
    faster_hex::hex_decode_array_with_case(digits, faster_hex::CheckCase::Lower).ok()
}
