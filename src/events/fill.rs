//! One side of a trade.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::list::read_each;
use crate::domain::{Address, Coin, Decimal, Millis, Side};

pub struct Fill<'a> {
    pub user: Address,
    /// The fill as the node wrote it, which is also how clients get it.
    pub json: &'a str,
    pub coin: Coin,
    pub px: Decimal,
    pub sz: Decimal,
    pub side: Side,
    pub time: Millis,
    /// JSON.
    pub hash: &'a str,
    pub tid: u64,
    /// Whether this is the taker.
    pub crossed: bool,
    pub twap_id: Option<u64>,
    pub builder: Option<Address>,
    /// Both sides of a liquidation have it.
    pub liquidation: Option<Liquidation>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Liquidation {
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
    twap_id: Option<u64>,
    builder: Option<Address>,
    liquidation: Option<Liquidation>,
}

impl<'a> Fill<'a> {
    pub fn parse_all(events: &'a [u8]) -> Vec<Self> {
        let mut fills = Vec::new();
        read_each(events, "fill", |event| Self::parse(event).map(|fill| fills.push(fill)));
        fills
    }

    fn parse(event: &'a str) -> Option<Self> {
        let (user, fill): (Address, &RawValue) = serde_json::from_str(event).ok()?;
        let Fields { coin, px, sz, side, time, hash, tid, crossed, twap_id, builder, liquidation } =
            serde_json::from_str(fill.get()).ok()?;
        let (json, hash, coin) = (fill.get(), hash.get(), Coin::named(&coin));
        let (px, sz, side) = (Decimal::parse(px)?, Decimal::parse(sz)?, Side::parse(side)?);
        Some(Self { user, json, coin, px, sz, side, time, hash, tid, crossed, twap_id, builder, liquidation })
    }
}
