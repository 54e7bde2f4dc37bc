//! One side of a trade.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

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
}

impl<'a> Fill<'a> {
    /// Reads one element of `node_fills`.
    pub fn parse(event: &'a str) -> Option<Self> {
        let (user, fill): (Address, &RawValue) = serde_json::from_str(event).ok()?;
        let Fields { coin, px, sz, side, time, hash, tid, crossed, dir, twap_id, builder, liquidation } =
            serde_json::from_str(fill.get()).ok()?;
        let (json, hash, coin) = (fill.get(), hash.get(), Coin::named(&coin));
        let (px, sz, side) = (Decimal::parse_rounded(px)?, Decimal::parse_rounded(sz)?, Side::parse(side)?);
        let is_trade = !NO_TRADES.contains(&&*dir);
        Some(Self { user, json, coin, px, sz, side, time, hash, tid, crossed, is_trade, twap_id, builder, liquidation })
    }
}
