//! Which requests the archive answers, and what each asks for.

use std::sync::Arc;

use hypergate_archive::{Order, Selection, Table, When};
use hypergate_channels::INTERVALS;
use hypergate_core::{Address, Millis};
use serde_json::Value;

use crate::entitlements::Entitlements;
use crate::upstream::{Error, Query};

const MAX_CANDLES: usize = 5_000;
const MAX_PAST_TRADES: usize = 100;

/// How the rows make the answer's items.
#[derive(Clone, PartialEq)]
pub enum Shape {
    AsStored,
    Fills {
        are_merged: bool,
    },
    TwapSlices,
    Funding,
    /// With the interval's name and length.
    Candles((&'static str, Millis)),
    /// With the order's `oid` or `cloid`, and that key's name.
    OrderStatus(&'static str, Value),
}

pub struct ListRequest {
    pub selection: Selection,
    pub shape: Shape,
    /// The most items in one answer.
    pub limit: usize,
    /// What these bar does not count towards the limit, since a client takes a short page for the last.
    pub entitlements: Option<Arc<Entitlements>>,
}

impl Shape {
    /// A JSON pointer to an item's time.
    pub fn time_pointer(&self, table: Table) -> &'static str {
        match self {
            Self::TwapSlices => "/fill/time",
            Self::Candles(_) => "/t",
            _ if table == Table::Orders => "/statusTimestamp",
            _ => "/time",
        }
    }
}

/// Whether it asks for a book or the trades as they were at some moment.
pub fn names_moment(query: &Query) -> bool {
    let may_name = query.json().contains(r#""atHeight""#) || query.json().contains(r#""atTime""#);
    may_name && serde_json::from_str(query.json()).is_ok_and(|request| moment(&request) != Ok(None))
}

/// Whether it asks for a list of the past, of a type that an archive has.
pub fn is_list(query: &Query) -> bool {
    ListRequest::parse(query, 0).is_some()
}

pub fn moment(request: &Value) -> Result<Option<When>, Error> {
    match (number(request, "atHeight")?, number(request, "atTime")?) {
        (Some(_), Some(_)) => Err(Error::Malformed("give atHeight or atTime, and not both")),
        (height, time) => Ok(height.map(When::Height).or(time.map(When::Time))),
    }
}

fn number(request: &Value, key: &str) -> Result<Option<u64>, Error> {
    let wrong = Error::Malformed("heights and times are whole numbers, and times are in milliseconds");
    request.get(key).filter(|value| !value.is_null()).map(|value| value.as_u64().ok_or(wrong)).transpose()
}

impl ListRequest {
    /// `None` for a type that the archive does not answer.
    pub fn parse(query: &Query, now: Millis) -> Option<Result<Self, Error>> {
        use Order::{NewestFirst, OldestFirst};
        let (table, order, limit) = match query.kind() {
            "userFills" | "userTwapSliceFills" => (Table::Fills, NewestFirst, 2_000),
            "userFillsByTime" => (Table::Fills, OldestFirst, 2_000),
            "historicalOrders" => (Table::Orders, NewestFirst, 2_000),
            "orderStatus" => (Table::Orders, NewestFirst, 1),
            "userFunding" => (Table::Funding, OldestFirst, 500),
            "fundingHistory" => (Table::FundingRates, OldestFirst, 500),
            "userNonFundingLedgerUpdates" => (Table::Ledger, OldestFirst, 500),
            "recentTrades" if names_moment(query) => (Table::Trades, NewestFirst, MAX_PAST_TRADES),
            "recentTrades" => (Table::Trades, NewestFirst, 10),
            "candleSnapshot" => (Table::Candles, OldestFirst, MAX_CANDLES),
            _ => return None,
        };
        Some(Self::read(query, (table, order, limit), now))
    }

    /// For a key that may not see everything.
    pub fn within(mut self, entitlements: Option<Arc<Entitlements>>, now: Millis) -> Self {
        if let Shape::Candles(_) | Shape::OrderStatus(..) = self.shape {
            return self;
        }
        if let Some(horizon) = entitlements.as_ref().and_then(|entitlements| entitlements.horizon(now)) {
            self.selection.times.0 = self.selection.times.0.max(horizon.saturating_add(1));
        }
        Self { entitlements, ..self }
    }

    fn read(query: &Query, (table, order, limit): (Table, Order, usize), now: Millis) -> Result<Self, Error> {
        if table != Table::Trades && names_moment(query) {
            return Err(Error::Malformed("this list takes no atHeight or atTime"));
        }
        let request: Value = serde_json::from_str(query.json()).map_err(|_| Error::Invalid)?;
        let request = if table == Table::Candles { &request["req"] } else { &request };
        let key = match table.is_by_user() {
            true => request["user"].as_str().and_then(Address::parse).map(|user| user.to_string()),
            false => request["coin"].as_str().map(Into::into),
        };
        let mut times = match order {
            Order::NewestFirst if table == Table::Trades => (0, trades_end(request)?),
            Order::NewestFirst => (0, Millis::MAX),
            Order::OldestFirst => {
                (number(request, "startTime")?.unwrap_or(0), number(request, "endTime")?.unwrap_or(Millis::MAX))
            }
        };
        let shape = match query.kind() {
            "userTwapSliceFills" => Shape::TwapSlices,
            "userFunding" => Shape::Funding,
            "orderStatus" => match &request["oid"] {
                Value::String(cloid) => Shape::OrderStatus("cloid", cloid.to_lowercase().into()),
                oid => Shape::OrderStatus(
                    "oid",
                    oid.as_u64().ok_or(Error::Malformed("oid is a number or a cloid"))?.into(),
                ),
            },
            "candleSnapshot" => {
                let interval = INTERVALS.into_iter().find(|(name, _)| request["interval"] == *name);
                let interval = interval.ok_or(Error::Malformed("interval is unknown"))?;
                times = whole_candles((times.0, times.1.min(now)), interval.1);
                Shape::Candles(interval)
            }
            _ if table == Table::Fills => Shape::Fills { are_merged: request["aggregateByTime"] == true },
            _ => Shape::AsStored,
        };
        let no_key = if table.is_by_user() { "user must be 0x and 40 hex digits" } else { "it needs a coin" };
        let selection = Selection { table, key: key.ok_or(Error::Malformed(no_key))?, times, order };
        Ok(Self { selection, shape, limit, entitlements: None })
    }
}

fn trades_end(request: &Value) -> Result<Millis, Error> {
    match moment(request)? {
        None => Ok(Millis::MAX),
        Some(When::Time(time)) => Ok(time),
        Some(When::Height(_)) => Err(Error::Malformed("recentTrades takes atTime, and not atHeight")),
    }
}

/// The periods of the candles that the times touch. Of too many, Hyperliquid gives the newest.
fn whole_candles((from, to): (Millis, Millis), length: Millis) -> (Millis, Millis) {
    let last = to - to % length;
    let first = (from - from % length).max(last.saturating_sub((MAX_CANDLES as u64 - 1) * length));
    (first, last.saturating_add(length - 1))
}
