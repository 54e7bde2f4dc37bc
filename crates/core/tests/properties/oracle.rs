//! Prices worked out with another library. The gateway's tests use these too.

use rust_decimal::Decimal;

/// As the node spells a number.
pub fn spelled(value: Decimal) -> String {
    let value = value.normalize();
    if value.scale() == 0 { format!("{value}.0") } else { value.to_string() }
}

/// The price that `nSigFigs` and `mantissa` show an order at.
pub fn bucket(px: Decimal, is_bid: bool, figures: u8, mantissa: u8) -> Decimal {
    if px.is_zero() {
        return px;
    }
    let places = i64::from(px.scale()) + i64::from(figures) - px.mantissa().to_string().len() as i64;
    let step = Decimal::from_scientific(&format!("{mantissa}e{}", -places)).unwrap();
    step * if is_bid { (px / step).floor() } else { (px / step).ceil() }
}
