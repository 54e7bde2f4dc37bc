//! An order, and its JSON in statuses and snapshots.

use serde::Deserialize;
use serde_json::Value;

use super::address::Cloid;
use super::json::{Quoted, put};
use super::listing::Listing;
use super::trader::Trader;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Bid,
    Ask,
}

impl Side {
    pub fn opposite(self) -> Self {
        match self {
            Self::Bid => Self::Ask,
            Self::Ask => Self::Bid,
        }
    }

    /// The direction in which a fill moves a position, and in which a price is more aggressive.
    pub fn sign(self) -> i64 {
        match self {
            Self::Bid => 1,
            Self::Ask => -1,
        }
    }

    /// The side that shrinks a position of this many lots.
    pub fn closing(lots: i64) -> Self {
        if lots > 0 { Self::Ask } else { Self::Bid }
    }

    pub fn letter(self) -> &'static str {
        match self {
            Self::Bid => "B",
            Self::Ask => "A",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Tif {
    Alo,
    Gtc,
    Ioc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Limit,
    StopMarket,
    StopLimit,
    TakeProfitMarket,
    TakeProfitLimit,
}

impl Kind {
    pub fn is_market(self) -> bool {
        matches!(self, Self::StopMarket | Self::TakeProfitMarket)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Limit => "Limit",
            Self::StopMarket => "Stop Market",
            Self::StopLimit => "Stop Limit",
            Self::TakeProfitMarket => "Take Profit Market",
            Self::TakeProfitLimit => "Take Profit Limit",
        }
    }
}

/// Real books have a few orders near the touch that come and go fast, and many far from it that stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Horizon {
    Quote,
    Deep,
    /// Placed through the API, so no simulated trader pulls it.
    Placed,
}

#[derive(Clone, Copy, Debug)]
pub struct Order {
    pub oid: u64,
    pub timestamp: u64,
    pub ticks: i64,
    pub lots: i64,
    pub original_lots: i64,
    /// Zero unless the order is waiting for its trigger.
    pub trigger_ticks: i64,
    pub trader: Trader,
    pub side: Side,
    pub kind: Kind,
    pub tif: Option<Tif>,
    pub horizon: Horizon,
    pub closes_position: bool,
    pub reduce_only: bool,
    pub cloid: Option<Cloid>,
    pub has_builder: bool,
    /// Set on a TP/SL that came with another order.
    pub parent_oid: Option<u64>,
}

impl Order {
    pub fn is_waiting(&self) -> bool {
        self.trigger_ticks != 0
    }

    pub fn triggers_above(&self) -> bool {
        matches!(self.kind, Kind::StopMarket | Kind::StopLimit) == (self.side == Side::Bid)
    }

    /// Whether this order would trade with one resting at that price.
    pub fn reaches(&self, ticks: i64) -> bool {
        (self.ticks - ticks) * self.side.sign() >= 0
    }

    /// `children` are the TP/SL orders that wait for this one to fill.
    pub fn put(&self, listing: &Listing, children: &[Self], out: &mut Vec<u8>) {
        put!(out, r#"{"coin":"#, Quoted(&listing.name), r#","side":"#, Quoted(self.side.letter()));
        put!(out, r#","limitPx":"#, listing.price(self.ticks), r#","sz":"#, listing.size(self.lots));
        put!(out, r#","oid":"#, self.oid, r#","timestamp":"#, self.timestamp, r#","triggerCondition":""#);
        if self.is_waiting() {
            put!(out, if self.triggers_above() { "Price above " } else { "Price below " });
            listing.price(self.trigger_ticks).put_bare(out);
        } else {
            put!(out, if self.kind == Kind::Limit { "N/A" } else { "Triggered" });
        }
        put!(out, r#"","isTrigger":"#, self.is_waiting(), r#","triggerPx":"#, listing.price(self.trigger_ticks));
        put!(out, r#","children":["#);
        for (index, child) in children.iter().enumerate() {
            put!(out, if index == 0 { "" } else { "," });
            child.put(listing, &[], out);
        }
        put!(out, r#"],"isPositionTpsl":"#, self.closes_position);
        put!(out, r#","reduceOnly":"#, self.reduce_only, r#","orderType":"#, Quoted(self.kind.name()));
        let tif = self.tif.map(|tif| match tif {
            Tif::Alo => Quoted("Alo"),
            Tif::Gtc => Quoted("Gtc"),
            Tif::Ioc => Quoted("Ioc"),
        });
        put!(out, r#","origSz":"#, listing.size(self.original_lots), r#","tif":"#, tif);
        put!(out, r#","cloid":"#, self.cloid, "}");
    }

    pub fn to_json(self, listing: &Listing, children: &[Self]) -> Value {
        let mut json = Vec::new();
        self.put(listing, children, &mut json);
        serde_json::from_slice(&json).unwrap_or_default()
    }

    /// As `[user, order]`.
    pub fn put_with_user(&self, listing: &Listing, children: &[Self], out: &mut Vec<u8>) {
        put!(out, "[", self.trader, ",");
        self.put(listing, children, out);
        put!(out, "]");
    }
}
