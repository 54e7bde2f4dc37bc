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
    TwapSlice {
        twap_id: u64,
    },
    Liquidation {
        mark_ticks: i64,
    },
    /// A liquidation off the book, at the mark price.
    Backstop {
        direction: &'static str,
    },
    /// No trade: nothing was matched.
    Conversion {
        direction: &'static str,
    },
}

impl Cause {
    /// The `dir` of its fills, unless that follows from the position.
    pub fn direction(self) -> Option<&'static str> {
        match self {
            Self::Backstop { direction } | Self::Conversion { direction } => Some(direction),
            _ => None,
        }
    }
}

/// What the two fills of a trade share.
#[derive(Clone, Copy)]
pub struct Trade {
    pub tid: u64,
    pub hash: Hex,
    pub ticks: i64,
    pub lots: i64,
    pub taker: Trader,
    pub taker_oid: u64,
    pub cause: Cause,
}

/// What a trade did to one of its two accounts. Money is in micro-dollars.
pub struct Booking {
    pub size: Decimal,
    pub start_position: Decimal,
    pub direction: &'static str,
    pub closed_pnl: i64,
    /// The builder's fee is part of it.
    pub fee: Decimal,
    /// `None` for USDC.
    pub fee_token: Option<String>,
    pub builder_fee: Option<i64>,
}

/// The hash of the transaction that placed an order.
pub fn transaction_hash(oid: u64) -> Hex {
    Hex::hash(!oid)
}

impl Block {
    pub(super) fn status(&mut self, listing: &Listing, order: &Order, children: &[Order], status: &str) {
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
            order.put(listing, children, out);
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

    pub(super) fn fill(&mut self, listing: &Listing, order: &Order, trade: &Trade, booking: &Booking) {
        let time_ms = self.time_ms;
        let crossed = order.oid == trade.taker_oid;
        let twap_id = match trade.cause {
            Cause::TwapSlice { twap_id } if crossed => Some(twap_id),
            _ => None,
        };
        let liquidation = match trade.cause {
            Cause::Liquidation { mark_ticks } => Some((mark_ticks, "market")),
            Cause::Backstop { .. } => Some((trade.ticks, "backstop")),
            _ => None,
        };
        self.record(Stream::Fills, |out, _| {
            put!(out, "[", order.trader, r#",{"coin":"#, Quoted(&listing.name));
            put!(out, r#","px":"#, listing.price(trade.ticks), r#","sz":"#, booking.size);
            put!(out, r#","side":"#, Quoted(order.side.letter()), r#","time":"#, time_ms);
            put!(out, r#","startPosition":"#, booking.start_position);
            put!(out, r#","dir":"#, Quoted(booking.direction));
            put!(out, r#","closedPnl":"#, Decimal::usd(booking.closed_pnl), r#","hash":"#, trade.hash);
            put!(out, r#","oid":"#, order.oid, r#","crossed":"#, crossed, r#","fee":"#, booking.fee);
            if let Some(fee) = booking.builder_fee {
                put!(out, r#","builderFee":"#, Decimal::usd(fee));
            }
            put!(out, r#","tid":"#, trade.tid);
            if let Some(cloid) = order.cloid {
                put!(out, r#","cloid":"#, cloid);
            }
            if let Some((mark_ticks, method)) = liquidation {
                put!(out, r#","liquidation":{"liquidatedUser":"#, trade.taker);
                put!(out, r#","markPx":"#, listing.price(mark_ticks), r#","method":"#, Quoted(method), "}");
            }
            put!(out, r#","feeToken":"#, Quoted(booking.fee_token.as_deref().unwrap_or("USDC")));
            if order.has_builder {
                put!(out, r#","builder":"#, Quoted(DEMO_BUILDER));
            }
            put!(out, r#","twapId":"#, twap_id, "}]");
        });
    }
}
