//! The prices that a builder's dex has set.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::values::{Coin, Decimal};

/// What is known of one coin's prices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Prices {
    /// The price that margins and liquidations go by.
    pub mark: Option<Decimal>,
    /// The price that funding goes by.
    pub oracle: Option<Decimal>,
    /// The price of the same perp on other exchanges.
    pub external: Option<Decimal>,
}

#[derive(Deserialize)]
struct Event<'a> {
    #[serde(borrow)]
    oracle_pxs: Lists<'a>,
}

/// Each entry is read by itself, so that an odd one costs only its own price.
#[derive(Deserialize)]
struct Lists<'a> {
    #[serde(borrow)]
    coin_to_mark_px: Option<Vec<&'a RawValue>>,
    #[serde(borrow)]
    coin_to_oracle_px: Option<Vec<&'a RawValue>>,
    #[serde(borrow)]
    coin_to_external_perp_px: Option<Vec<&'a RawValue>>,
}

#[derive(Deserialize)]
struct Entry<'a>(#[serde(borrow)] Cow<'a, str>, #[serde(borrow)] Quote<'a>);

#[derive(Deserialize)]
struct Quote<'a> {
    px: &'a str,
}

impl Prices {
    /// Each of its prices, or else that of `earlier`.
    pub fn or(self, earlier: Self) -> Self {
        Self {
            mark: self.mark.or(earlier.mark),
            oracle: self.oracle.or(earlier.oracle),
            external: self.external.or(earlier.external),
        }
    }

    /// Calls `take` for each price in one element of `hip3_oracle_updates`. Returns whether it could read them all.
    pub fn read(event: &str, mut take: impl FnMut(Coin, Self)) -> bool {
        let Ok(Event { oracle_pxs: lists }) = serde_json::from_str(event) else { return false };
        // An event with none of the lists is of a form that we do not know.
        let (mut has_list, mut is_whole) = (false, true);
        let mut read_list = |list: Option<Vec<&RawValue>>, only: fn(Option<Decimal>) -> Self| {
            has_list |= list.is_some();
            for entry in list.into_iter().flatten() {
                match parse_entry(entry) {
                    Some((coin, px)) => take(coin, only(Some(px))),
                    None => is_whole = false,
                }
            }
        };
        read_list(lists.coin_to_mark_px, |mark| Self { mark, ..Self::default() });
        read_list(lists.coin_to_oracle_px, |oracle| Self { oracle, ..Self::default() });
        read_list(lists.coin_to_external_perp_px, |external| Self { external, ..Self::default() });
        has_list && is_whole
    }
}

fn parse_entry(entry: &RawValue) -> Option<(Coin, Decimal)> {
    let Entry(coin, Quote { px }) = serde_json::from_str(entry.get()).ok()?;
    Some((Coin::named(&coin), Decimal::parse_rounded(px)?))
}
