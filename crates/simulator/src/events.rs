//! The JSON of statuses, diffs and fills, with keys in a node's order.

use super::block::{Block, Stream};
use super::json::{Decimal, Hex, Quoted, put};
use super::listing::Listing;
use super::order::Order;
use super::trader::{DEMO_BUILDER, Trader};

/// In tenths of a basis point.
pub const BUILDER_FEE_RATE: i64 = 10;

pub enum Diff {
    New { insert_before: Option<u64> },
    Update { lots_before: i64 },
    Remove,
}

/// Why the taker of a trade traded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Order,
    TwapSlice { twap_id: u64 },
    Liquidation { mark_ticks: i64 },
}

/// What the two fills of a trade share.
pub struct Trade {
    pub tid: u64,
    pub ticks: i64,
    pub lots: i64,
    pub taker: Trader,
    pub taker_oid: u64,
    pub cause: Cause,
}

/// What a trade did to one of its two accounts. Money is in micro-dollars.
pub struct Settlement {
    pub lots_before: i64,
    pub direction: &'static str,
    pub closed_pnl: i64,
    /// The builder's fee is part of it.
    pub fee: i64,
    pub builder_fee: Option<i64>,
}

/// The hash of the transaction that placed an order.
fn transaction_hash(oid: u64) -> Hex {
    Hex::hash(!oid)
}

impl Block {
    pub(super) fn status(&mut self, listing: &Listing, order: &Order, status: &str) {
        if order.trader.is_system() {
            return;
        }
        self.record(Stream::OrderStatuses, |out, time| {
            let hash = (status == "open").then(|| transaction_hash(order.oid));
            put!(out, r#"{"time":"#, time, r#","user":"#, order.trader, r#","hash":"#, hash, r#","builder":"#);
            if order.has_builder {
                put!(out, r#"{"b":"#, Quoted(DEMO_BUILDER), r#","f":"#, BUILDER_FEE_RATE as u64, "}");
            } else {
                put!(out, "null");
            }
            put!(out, r#","status":"#, Quoted(status), r#","order":"#);
            order.put(listing, out);
            put!(out, "}");
        });
    }

    /// `order` is as it stands after the change.
    pub(super) fn diff(&mut self, listing: &Listing, order: &Order, diff: Diff) {
        self.record(Stream::BookDiffs, |out, _| {
            put!(out, r#"{"user":"#, order.trader, r#","oid":"#, order.oid, r#","coin":"#, Quoted(&listing.name));
            put!(out, r#","side":"#, Quoted(order.side.letter()), r#","px":"#, listing.price(order.ticks));
            put!(out, r#","raw_book_diff":"#);
            let size = listing.size(order.lots);
            match diff {
                Diff::New { insert_before: None } => put!(out, r#"{"new":{"sz":"#, size, "}}}"),
                Diff::New { insert_before: Some(oid) } => {
                    put!(out, r#"{"new":{"sz":"#, size, r#","insertBefore":"#, oid, "}}}");
                }
                Diff::Update { lots_before } => {
                    put!(out, r#"{"update":{"origSz":"#, listing.size(lots_before), r#","newSz":"#, size, "}}}");
                }
                Diff::Remove => put!(out, r#""remove"}"#),
            }
        });
    }

    pub(super) fn fill(&mut self, listing: &Listing, order: &Order, trade: &Trade, settlement: &Settlement) {
        let time_ms = self.time_ms;
        let crossed = order.oid == trade.taker_oid;
        let (hash, twap_id) = match trade.cause {
            Cause::TwapSlice { twap_id } => (Hex::hash(0), crossed.then_some(twap_id)),
            _ => (transaction_hash(trade.taker_oid), None),
        };
        self.record(Stream::Fills, |out, _| {
            put!(out, "[", order.trader, r#",{"coin":"#, Quoted(&listing.name));
            put!(out, r#","px":"#, listing.price(trade.ticks), r#","sz":"#, listing.size(trade.lots));
            put!(out, r#","side":"#, Quoted(order.side.letter()), r#","time":"#, time_ms);
            put!(out, r#","startPosition":"#, listing.size(settlement.lots_before));
            put!(out, r#","dir":"#, Quoted(settlement.direction));
            put!(out, r#","closedPnl":"#, Decimal::usd(settlement.closed_pnl), r#","hash":"#, hash);
            put!(out, r#","oid":"#, order.oid, r#","crossed":"#, crossed, r#","fee":"#, Decimal::usd(settlement.fee));
            if let Some(fee) = settlement.builder_fee {
                put!(out, r#","builderFee":"#, Decimal::usd(fee));
            }
            put!(out, r#","tid":"#, trade.tid);
            if let Some(cloid) = order.cloid {
                put!(out, r#","cloid":"#, cloid);
            }
            if let Cause::Liquidation { mark_ticks } = trade.cause {
                put!(out, r#","liquidation":{"liquidatedUser":"#, trade.taker);
                put!(out, r#","markPx":"#, listing.price(mark_ticks), r#","method":"market"}"#);
            }
            put!(out, r#","feeToken":"USDC""#);
            if order.has_builder {
                put!(out, r#","builder":"#, Quoted(DEMO_BUILDER));
            }
            put!(out, r#","twapId":"#, twap_id, "}]");
        });
    }
}
