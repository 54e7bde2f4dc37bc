//! One side of a trade.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::json::{Put, put};
use crate::values::{Address, Coin, Decimal, Millis, Side};

/// The values of `dir` for which no order was matched.
const NO_TRADES: [&str; 7] = [
    "Split Outcome",
    "Merge Outcome",
    "Negate Outcome",
    "Merge Question",
    "Settlement",
    "Net Child Vaults",
    "Spot Dust Conversion",
];

/// One side of a trade, as `node_fills` has it.
pub struct Fill<'a> {
    /// Whose order was filled.
    pub user: Address,
    /// The fill as the node wrote it, which is also how clients get it.
    pub json: &'a str,
    /// The market.
    pub coin: Coin,
    /// The price.
    pub px: Decimal,
    /// The size.
    pub sz: Decimal,
    /// The side of the user's order.
    pub side: Side,
    /// When it happened.
    pub time: Millis,
    /// JSON.
    pub hash: &'a str,
    /// The trade's id, which both sides share.
    pub tid: u64,
    /// Whether this is the taker.
    pub crossed: bool,
    /// Whether an order was matched. If not, it is bookkeeping, such as the split of an outcome.
    pub is_trade: bool,
    /// Set if the order was a slice of the user's TWAP.
    pub twap_id: Option<u64>,
    /// The builder that the order came through.
    pub builder: Option<Address>,
    /// Both sides of a liquidation have it.
    pub liquidation: Option<Liquidation>,
    /// Read only by those who ask for the [`end_position`](Self::end_position).
    start_position: Option<&'a RawValue>,
}

/// How much of a coin an account holds or owes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// [`Side::Ask`] if it is short. An empty position is not.
    pub side: Side,
    /// Its size.
    pub sz: Decimal,
}

/// As a signed size.
impl Put for Position {
    fn put(&self, out: &mut Vec<u8>) {
        put!(out, if self.side == Side::Ask { "\"-" } else { "\"" });
        self.sz.put_unquoted(out);
        out.push(b'"');
    }
}

/// The part of a fill that says it was a liquidation.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Liquidation {
    /// The user who was liquidated.
    pub liquidated_user: Option<Address>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Fields<'a> {
    #[serde(borrow)]
    coin: Cow<'a, str>,
    px: &'a str,
    sz: &'a str,
    side: &'a str,
    time: Millis,
    hash: &'a RawValue,
    tid: u64,
    crossed: bool,
    #[serde(borrow, default)]
    dir: Cow<'a, str>,
    twap_id: Option<u64>,
    builder: Option<Address>,
    liquidation: Option<Liquidation>,
    #[serde(borrow)]
    start_position: Option<&'a RawValue>,
}

impl<'a> Fill<'a> {
    /// Reads one element of `node_fills`.
    pub fn parse(event: &'a str) -> Option<Self> {
        let (user, fill): (Address, &RawValue) = serde_json::from_str(event).ok()?;
        let fields: Fields = serde_json::from_str(fill.get()).ok()?;
        Some(Self {
            user,
            json: fill.get(),
            coin: Coin::named(&fields.coin),
            px: Decimal::parse_rounded(fields.px)?,
            sz: Decimal::parse_rounded(fields.sz)?,
            side: Side::parse(fields.side)?,
            time: fields.time,
            hash: fields.hash.get(),
            tid: fields.tid,
            crossed: fields.crossed,
            is_trade: !NO_TRADES.contains(&&*fields.dir),
            twap_id: fields.twap_id,
            builder: fields.builder,
            liquidation: fields.liquidation,
            start_position: fields.start_position,
        })
    }

    /// For a perp, the user's position after this fill, without the tails of the node's floats. `None` if the fill's
    /// `startPosition` cannot be read.
    pub fn end_position(&self) -> Option<Position> {
        let start = self.start_position?.get().trim_matches('"');
        let (held, digits) = start.strip_prefix('-').map_or((Side::Bid, start), |digits| (Side::Ask, digits));
        let (start, filled) = (Decimal::parse_size(digits)?, self.sz.as_size());
        let (side, sz) = if held == self.side {
            (held, start + filled)
        } else if start > filled {
            (held, start - filled)
        } else {
            (self.side, filled - start)
        };
        Some(Position { side: if sz == Decimal::ZERO { Side::Bid } else { side }, sz })
    }
}
