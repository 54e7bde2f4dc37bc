//! Each table's columns. All but the first few are read from the row's JSON.

use Kind::{Boolean, Decimal, Integer, Text, Time};
use hypergate_core::{Height, Millis, Stream};
use serde_json::Value;

/// The decimal places of a column, out of 38 digits.
pub const SCALE: usize = 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Fills,
    Trades,
    /// One row for each minute and segment.
    Candles,
    Orders,
    Funding,
    FundingRates,
    Ledger,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// The user or the coin.
    pub key: String,
    pub time: Millis,
    pub height: Height,
    /// JSON, as Hyperliquid's API has it.
    pub event: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Integer,
    Decimal,
    Boolean,
    Time,
}

#[derive(Clone, Copy)]
pub enum Origin {
    Key,
    Time,
    Height,
    Event,
    /// A JSON pointer into the event.
    Field(&'static str),
}

#[derive(Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    pub kind: Kind,
    origin: Origin,
}

/// A column's value. Decimals stay text.
pub enum Cell<'a> {
    Null,
    Text(&'a str),
    Integer(i64),
    Boolean(bool),
}

/// A column's name and kind, and a JSON pointer into the event.
type Field = (&'static str, Kind, &'static str);
type Fields = &'static [Field];

const FILLS: Fields = &[
    ("coin", Text, "/coin"),
    ("side", Text, "/side"),
    ("px", Decimal, "/px"),
    ("sz", Decimal, "/sz"),
    ("start_position", Decimal, "/startPosition"),
    ("dir", Text, "/dir"),
    ("closed_pnl", Decimal, "/closedPnl"),
    ("hash", Text, "/hash"),
    ("oid", Integer, "/oid"),
    ("crossed", Boolean, "/crossed"),
    ("fee", Decimal, "/fee"),
    ("fee_token", Text, "/feeToken"),
    ("tid", Integer, "/tid"),
    ("cloid", Text, "/cloid"),
    ("twap_id", Integer, "/twapId"),
    ("builder", Text, "/builder"),
    ("builder_fee", Decimal, "/builderFee"),
    ("liquidated_user", Text, "/liquidation/liquidatedUser"),
];
const TRADES: Fields = &[
    ("side", Text, "/side"),
    ("px", Decimal, "/px"),
    ("sz", Decimal, "/sz"),
    ("tid", Integer, "/tid"),
    ("hash", Text, "/hash"),
    ("buyer", Text, "/users/0"),
    ("seller", Text, "/users/1"),
];
const CANDLES: Fields = &[
    ("interval", Text, "/i"),
    ("open", Decimal, "/o"),
    ("high", Decimal, "/h"),
    ("low", Decimal, "/l"),
    ("close", Decimal, "/c"),
    ("volume", Decimal, "/v"),
    ("trades", Integer, "/n"),
];
const ORDERS: Fields = &[
    ("status", Text, "/status"),
    ("coin", Text, "/order/coin"),
    ("side", Text, "/order/side"),
    ("limit_px", Decimal, "/order/limitPx"),
    ("sz", Decimal, "/order/sz"),
    ("orig_sz", Decimal, "/order/origSz"),
    ("oid", Integer, "/order/oid"),
    ("timestamp", Time, "/order/timestamp"),
    ("order_type", Text, "/order/orderType"),
    ("tif", Text, "/order/tif"),
    ("reduce_only", Boolean, "/order/reduceOnly"),
    ("is_trigger", Boolean, "/order/isTrigger"),
    ("trigger_px", Decimal, "/order/triggerPx"),
    ("cloid", Text, "/order/cloid"),
];
/// Only the node's own text has these, and not the stored table.
const STATUSES: Fields = &[("hash", Text, "/hash"), ("builder", Text, "/builder/b")];
const FUNDING: Fields = &[
    ("coin", Text, "/coin"),
    ("usdc", Decimal, "/usdc"),
    ("szi", Decimal, "/szi"),
    ("funding_rate", Decimal, "/fundingRate"),
];
const FUNDING_RATES: Fields = &[("funding_rate", Decimal, "/fundingRate")];
const LEDGER: Fields = &[("hash", Text, "/hash"), ("type", Text, "/delta/type"), ("usdc", Decimal, "/delta/usdc")];

impl Table {
    pub(crate) const ALL: [Self; 7] =
        [Self::Fills, Self::Trades, Self::Candles, Self::Orders, Self::Funding, Self::FundingRates, Self::Ledger];

    fn describe(self) -> (&'static str, Stream, &'static str, Fields) {
        match self {
            Self::Fills => ("fills", Stream::Fills, "user", FILLS),
            Self::Trades => ("trades", Stream::Fills, "coin", TRADES),
            Self::Candles => ("candles", Stream::Fills, "coin", CANDLES),
            Self::Orders => ("orders", Stream::Statuses, "user", ORDERS),
            Self::Funding => ("funding", Stream::Misc, "user", FUNDING),
            Self::FundingRates => ("funding_rates", Stream::Misc, "coin", FUNDING_RATES),
            Self::Ledger => ("ledger", Stream::Misc, "user", LEDGER),
        }
    }

    pub(crate) fn folder(self) -> String {
        format!("tables/{}", self.describe().0)
    }

    /// What it is derived from.
    pub fn stream(self) -> Stream {
        self.describe().1
    }

    pub fn is_by_user(self) -> bool {
        self.describe().2 == "user"
    }

    /// The time, the height and the key come first, and the event last.
    pub(crate) fn columns(self) -> Vec<Column> {
        let (_, _, key, fields) = self.describe();
        let mut columns = Column::list(key, fields);
        columns.push(Column::EVENT);
        columns
    }

    pub(crate) fn exported_columns(self) -> Vec<Column> {
        let (_, _, key, fields) = self.describe();
        let more = if self == Self::Orders { STATUSES } else { &[] };
        let mut columns = Column::list(key, &[fields, more].concat());
        // A user's event may have fields that no column has.
        columns.extend(self.is_by_user().then_some(Column::EVENT));
        columns
    }
}

impl Column {
    const EVENT: Self = Self { name: "event", kind: Text, origin: Origin::Event };

    /// The time, the height, the key, and then these.
    pub fn list(key: &'static str, fields: &[Field]) -> Vec<Self> {
        let first = [("time", Time, Origin::Time), ("block_height", Integer, Origin::Height), (key, Text, Origin::Key)];
        let fields = fields.iter().map(|&(name, kind, pointer)| (name, kind, Origin::Field(pointer)));
        first.into_iter().chain(fields).map(|(name, kind, origin)| Self { name, kind, origin }).collect()
    }
}

/// Calls `take` with each column's position and value.
pub fn cells(columns: &[Column], row: &Row, mut take: impl FnMut(usize, Cell)) {
    let event: Value = serde_json::from_str(&row.event).unwrap_or_default();
    let integer = |number: u64| number.try_into().map_or(Cell::Null, Cell::Integer);
    for (at, column) in columns.iter().enumerate() {
        let cell = match column.origin {
            Origin::Key => Cell::Text(&row.key),
            Origin::Time => integer(row.time),
            Origin::Height => integer(row.height),
            Origin::Event => Cell::Text(&row.event),
            Origin::Field(pointer) => match (field(&event, pointer), column.kind) {
                (Some(Value::String(text)), Text | Decimal) => Cell::Text(text),
                (Some(Value::Number(number)), Integer | Time) => number.as_i64().map_or(Cell::Null, Cell::Integer),
                (Some(&Value::Bool(truth)), Boolean) => Cell::Boolean(truth),
                _ => Cell::Null,
            },
        };
        take(at, cell);
    }
}

/// As `Value::pointer`, which allocates for each step.
fn field<'a>(event: &'a Value, pointer: &str) -> Option<&'a Value> {
    pointer.split('/').skip(1).try_fold(event, |value, step| match value {
        Value::Array(items) => items.get(step.parse::<usize>().ok()?),
        _ => value.get(step),
    })
}

/// A signed decimal in units of the column's last place. `None` unless it fits exactly.
pub fn scaled(text: &str) -> Option<i128> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let fraction = fraction.trim_end_matches('0');
    let padding = SCALE.checked_sub(fraction.len()).filter(|_| (1..=38 - SCALE).contains(&whole.len()))?;
    let add_digit = |value: i128, digit: char| Some(value * 10 + i128::from(digit.to_digit(10)?));
    Some(sign * whole.chars().chain(fraction.chars()).try_fold(0, add_digit)? * 10i128.pow(padding as u32))
}

#[cfg(test)]
mod tests {
    use super::scaled;

    #[test]
    fn a_decimal_is_exact_or_null() {
        assert_eq!(scaled("-2460032.6000000001"), Some(-2_460_032_600_000_000_100_000_000));
        assert_eq!(scaled("18446744073709551615.0"), Some(i128::from(u64::MAX) * 10i128.pow(18)));
        assert_eq!(["", "1e5", "0.0000000000000000001", "100000000000000000000"].map(scaled), [None; 4]);
    }
}
