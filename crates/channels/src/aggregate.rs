//! `aggregateByTime`: one order's fills in a block, merged into one.

use foldhash::HashMap;
use hypergate_core::Address;
use rust_decimal::Decimal;
use serde_json::Value;

const SUMMED: [&str; 5] = ["sz", "closedPnl", "fee", "builderFee", "deployerFee"];
const AVERAGE_PLACES: u32 = 10;

/// A merged fill stands where the order's first fill stood, and takes from it the fields that are not added up.
pub fn merge_fills(fills: impl IntoIterator<Item = (Address, Value)>) -> Vec<(Address, Value)> {
    let (mut orders, mut places) = (Vec::<(Address, Vec<Value>)>::new(), HashMap::default());
    for (user, fill) in fills {
        let place = *places.entry((user, fill["oid"].as_u64(), fill["time"].as_u64())).or_insert(orders.len());
        match orders.get_mut(place) {
            Some((_, fills)) => fills.push(fill),
            None => orders.push((user, vec![fill])),
        }
    }
    // Fills that cannot be added up go out as they are.
    let merged = orders.into_iter().map(|(user, fills)| (user, merge(&fills).map_or(fills, |merged| vec![merged])));
    merged.flat_map(|(user, fills)| fills.into_iter().map(move |fill| (user, fill))).collect()
}

fn merge(fills: &[Value]) -> Option<Value> {
    let [first, _, ..] = fills else { return None };
    let mut merged = first.as_object()?.clone();
    let sum = |term: &dyn Fn(&Value) -> Option<Decimal>| {
        fills.iter().try_fold(Decimal::ZERO, |sum, fill| sum.checked_add(term(fill)?))
    };
    for key in SUMMED.into_iter().filter(|&key| fills.iter().any(|fill| !fill[key].is_null())) {
        let total = sum(&|fill| if fill[key].is_null() { Some(Decimal::ZERO) } else { number(&fill[key]) })?;
        merged.insert(key.into(), spell(total));
    }
    let notional = sum(&|fill| number(&fill["px"])?.checked_mul(number(&fill["sz"])?))?;
    let px = notional.checked_div(number(merged.get("sz")?)?)?;
    merged.insert("px".into(), spell(px.round_dp(AVERAGE_PLACES)));
    Some(merged.into())
}

pub fn number(text: &Value) -> Option<Decimal> {
    text.as_str()?.parse().ok()
}

/// Writes a number as the node would.
pub fn spell(number: Decimal) -> Value {
    let number = number.normalize();
    if number.scale() == 0 { format!("{number}.0") } else { number.to_string() }.into()
}
