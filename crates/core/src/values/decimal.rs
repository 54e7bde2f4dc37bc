use std::fmt;
use std::ops::{Add, Sub};

use crate::json::Put;

const PLACES: usize = 12;
const SIZE_PLACES: usize = 8;
const ONE: u64 = 10u64.pow(PLACES as u32);

/// An exact price or size, not negative, with up to 12 decimal places.
///
/// The whole part of a parsed value fits in 64 bits, so it takes 18 million of the largest to overflow a sum.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
// At its natural alignment of 16, a `u128` would pad every order and level.
#[repr(C, packed(8))]
pub struct Decimal(u128);

impl Decimal {
    /// One whole.
    pub const ONE: Self = Self(ONE as u128);

    /// Nothing.
    pub const ZERO: Self = Self(0);

    /// Takes digits with an optional fraction. Refuses whatever it could not hold exactly.
    pub fn parse(text: impl AsRef<[u8]>) -> Option<Self> {
        let (value, excess) = Self::parse_places(text.as_ref(), PLACES)?;
        excess.iter().all(|&digit| digit == b'0').then_some(value)
    }

    /// As [`parse`](Self::parse), but rounds what it could not hold.
    pub fn parse_rounded(text: impl AsRef<[u8]>) -> Option<Self> {
        Self::round_to(text.as_ref(), PLACES)
    }

    /// For a resting order's size. It has eight decimals at most, so any more are the tail of the node's float.
    #[inline]
    pub fn parse_size(text: impl AsRef<[u8]>) -> Option<Self> {
        Self::round_to(text.as_ref(), SIZE_PLACES)
    }

    /// Rounded as by [`parse_size`](Self::parse_size).
    pub fn as_size(self) -> Self {
        let step = Self(10u128.pow((PLACES - SIZE_PLACES) as u32));
        (self + step.midpoint(Self::ZERO)).round_down(step)
    }

    /// Whether the two can be one number that went through a 64-bit float, which keeps 15 digits.
    pub fn is_near(self, other: Self) -> bool {
        self == other || self.0.abs_diff(other.0) <= self.0 / 10u128.pow(15)
    }

    #[inline]
    fn round_to(text: &[u8], places: usize) -> Option<Self> {
        let (value, excess) = Self::parse_places(text, places)?;
        let rounds_up = excess.first().is_some_and(|&digit| digit >= b'5');
        let last_place = Self(10u128.pow((PLACES - places) as u32));
        excess.iter().all(u8::is_ascii_digit).then(|| if rounds_up { value + last_place } else { value })
    }

    /// The value of the first `places` decimals, and the text after those.
    #[inline]
    fn parse_places(text: &[u8], places: usize) -> Option<(Self, &[u8])> {
        let (whole, fraction) = match text.iter().position(|&byte| byte == b'.') {
            Some(dot) => (&text[..dot], &text[dot + 1..]),
            None => (text, &b"0"[..]),
        };
        let (fraction, excess) = fraction.split_at(fraction.len().min(places));
        let fraction = digits(fraction)? * 10u64.pow((PLACES - fraction.len()) as u32);
        Some((Self(u128::from(digits(whole)?) * u128::from(ONE) + u128::from(fraction)), excess))
    }

    /// Halfway between the two, rounded down.
    pub fn midpoint(self, other: Self) -> Self {
        Self(u128::midpoint(self.0, other.0))
    }

    /// `mantissa` units of this value's last significant figure, if it is given `figures` of them.
    pub fn step(self, figures: u8, mantissa: u8) -> Self {
        let own_figures = self.0.checked_ilog10().map_or(0, |log| log + 1);
        match own_figures.checked_sub(figures.into()) {
            Some(exponent) => Self(10u128.saturating_pow(exponent).saturating_mul(mantissa.into())),
            // The step is finer than the smallest value, and divides it.
            None => Self(1),
        }
    }

    /// To a multiple of `step`.
    pub fn round_down(self, step: Self) -> Self {
        Self(self.0 - self.0.checked_rem(step.0).unwrap_or(0))
    }

    /// To a multiple of `step`.
    pub fn round_up(self, step: Self) -> Self {
        Self(self.0.checked_next_multiple_of(step.0).unwrap_or(self.0))
    }

    /// As the node spells it: no exponent, no trailing zeros, at least one decimal.
    pub fn put_unquoted(self, out: &mut Vec<u8>) {
        // ONE is 2^12 * 5^12, so most values get by with a 64-bit division.
        let whole = match u64::try_from(self.0 >> PLACES) {
            Ok(shifted) => u128::from(shifted / (ONE >> PLACES)),
            Err(_) => self.0 / u128::from(ONE),
        };
        let fraction = (self.0 - whole * u128::from(ONE)) as u64;
        match u64::try_from(whole) {
            Ok(whole) => whole.put(out),
            Err(_) => itoa::Buffer::new().format(whole).put(out),
        }
        if fraction == 0 {
            return ".0".put(out);
        }
        // Adding ONE keeps the leading zeros, and its own digit becomes the point.
        let point = out.len();
        (ONE + fraction).put(out);
        out[point] = b'.';
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

fn digits(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    text.iter().try_fold(0u64, |value, byte| {
        let digit = byte.wrapping_sub(b'0');
        value.checked_mul(10)?.checked_add((digit < 10).then_some(digit.into())?)
    })
}

impl Add for Decimal {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

/// Stops at zero.
impl Sub for Decimal {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Put for Decimal {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(b'"');
        self.put_unquoted(out);
        out.push(b'"');
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        self.put_unquoted(&mut text);
        f.write_str(&String::from_utf8_lossy(&text))
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
