//! Prices and sizes against rust_decimal.

use fastrand::Rng;
use hypergate_core::book::Rounding;
use hypergate_core::{Decimal, Side};
use rust_decimal::Decimal as Oracle;

use super::oracle::{bucket, spelled};
use super::{for_seeds, pick};

pub const ROUNDINGS: [(u8, u8); 6] = [(2, 1), (3, 1), (4, 1), (5, 1), (5, 2), (5, 5)];

/// Up to 15 and 12 digits. Runs of zeros and nines, which carry, are common.
fn number(rng: &mut Rng) -> String {
    let alphabet = pick(rng, &["0123456789", "09", "9999999995", "0000000001"]).as_bytes();
    let mut digits =
        |most: usize| (0..rng.usize(1..=most)).map(|_| char::from(pick(rng, alphabet))).collect::<String>();
    let (whole, fraction) = (digits(15), digits(12));
    pick(rng, &[format!("{whole}.{fraction}"), format!("0.{fraction}"), whole])
}

fn both(rng: &mut Rng) -> (Decimal, Oracle) {
    let text = number(rng);
    (Decimal::parse(&text).expect(&text), Oracle::from_str_exact(&text).unwrap())
}

#[test]
fn spelling_order_and_sums_agree() {
    for_seeds(5_000, |rng| {
        let ((a, oracle_a), (b, oracle_b)) = (both(rng), both(rng));
        assert_eq!(a.to_string(), spelled(oracle_a));
        assert_eq!(a.cmp(&b), oracle_a.cmp(&oracle_b));
        assert_eq!((a + b).to_string(), spelled(oracle_a + oracle_b));
        assert_eq!((a - b).to_string(), spelled((oracle_a - oracle_b).max(Oracle::ZERO)));
        assert_eq!(a.midpoint(b).to_string(), spelled(((oracle_a + oracle_b) / Oracle::TWO).trunc_with_scale(12)));
    });
}

#[test]
fn rounding_agrees() {
    for_seeds(5_000, |rng| {
        let ((px, oracle), (figures, mantissa)) = (both(rng), pick(rng, &ROUNDINGS));
        for side in Side::BOTH {
            let expected = bucket(oracle, side == Side::Bid, figures, mantissa);
            assert_eq!(Rounding { figures, mantissa }.bucket(side, px).to_string(), spelled(expected), "{px} {side:?}");
        }
    });
}

#[test]
fn what_cannot_be_held_exactly_is_refused() {
    let too_fine = "0.0000000000001";
    for text in ["", ".", "1.", ".5", "-1", "+1", "1e3", "1.2.3", " 1", "1,5", "٣", too_fine, "18446744073709551616"] {
        assert_eq!(Decimal::parse(text), None, "{text}");
    }
    let largest = Decimal::parse("18446744073709551615.999999999999000").unwrap();
    assert_eq!((largest + largest).to_string(), "36893488147419103231.999999999998");
}
