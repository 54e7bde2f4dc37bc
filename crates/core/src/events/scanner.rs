//! Steps through JSON whose keys are known. Each step gives `None` on anything unexpected.

use std::borrow::Cow;

use serde_json::value::RawValue;
use wide::i8x16;

use crate::values::Decimal;

/// Where a JSON value lies in the scanned text.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Span {
    #[inline]
    pub fn of(self, text: &[u8]) -> &[u8] {
        &text[self.start as usize..self.end as usize]
    }

    /// A string's content.
    #[inline]
    pub fn inside(self, text: &[u8]) -> &[u8] {
        &text[self.start as usize + 1..self.end as usize - 1]
    }

    #[inline]
    pub fn through(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }
}

/// Any JSON value.
#[derive(Clone, Copy)]
pub struct Raw<'a> {
    pub text: &'a [u8],
    /// Whether it is known to be spelled as serde_json would spell it.
    pub is_canonical: bool,
}

pub struct Scanner<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Scanner<'a> {
    #[inline]
    pub fn new(text: &'a [u8]) -> Self {
        Self { text: &text[..text.len().min(u32::MAX as usize)], at: 0 }
    }

    #[inline]
    pub fn scanned(&self) -> &'a [u8] {
        &self.text[..self.at]
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    #[inline]
    fn take(&mut self, length: usize) -> Span {
        let start = self.at as u32;
        self.at += length;
        Span { start, end: self.at as u32 }
    }

    /// Passes `expected`. It stays in place if that is not next.
    #[inline(always)]
    pub fn after<const N: usize>(&mut self, expected: &[u8; N]) -> Option<&mut Self> {
        if self.rest().first_chunk()? != expected {
            return None;
        }
        self.at += N;
        Some(self)
    }

    /// As [`after`](Self::after), for what follows a member of an object. It first passes any members whose keys are
    /// not `known`, since a node adds keys without notice.
    #[inline(always)]
    pub fn after_unknown<const N: usize>(&mut self, expected: &[u8; N], known: fn(&[u8]) -> bool) -> Option<&mut Self> {
        while self.rest().first_chunk()? != expected {
            self.pass_unknown(known)?;
        }
        self.after(expected)
    }

    #[inline(never)]
    fn pass_unknown(&mut self, known: fn(&[u8]) -> bool) -> Option<()> {
        let key = self.after(b",")?.string()?.inside(self.text);
        self.after(b":")?.raw().filter(|_| !known(key)).map(drop)
    }

    /// Passes any white space, and then `expected` if that is next.
    #[inline]
    pub fn token(&mut self, expected: u8) -> Option<&mut Self> {
        self.pass_space();
        self.after(&[expected])
    }

    #[inline]
    fn pass_space(&mut self) {
        while let Some(b' ' | b'\t' | b'\r' | b'\n') = self.text.get(self.at) {
            self.at += 1;
            // A pretty-printed snapshot is mostly indentation.
            if let Some(chunk) = self.rest().first_chunk::<16>() {
                let spaces = i8x16::from_array(chunk.map(u8::cast_signed)).simd_eq(i8x16::splat(b' ' as i8));
                self.at += spaces.to_bitmask().trailing_ones() as usize;
            }
        }
    }

    /// A key in any spelling, and its colon.
    #[inline]
    pub fn any_key(&mut self) -> Option<Cow<'a, [u8]>> {
        self.pass_space();
        let key = match self.string() {
            Some(key) => Cow::Borrowed(key.inside(self.text)),
            None => Cow::Owned(serde_json::from_slice::<String>(self.any_value()?.of(self.text)).ok()?.into_bytes()),
        };
        self.token(b':').map(|_| key)
    }

    /// Any value in any spelling.
    #[inline]
    pub fn raw(&mut self) -> Option<Raw<'a>> {
        self.pass_space();
        let start = self.at;
        let usual = match self.rest() {
            [b'"', ..] => self.string(),
            [b't' | b'f', ..] => self.boolean(),
            [b'0'..=b'9', ..] => self.integer().filter(|_| !matches!(self.rest().first(), Some(b'.' | b'e' | b'E'))),
            [b'n', b'u', b'l', b'l', ..] => Some(self.take(4)),
            [b'[', b']', ..] => Some(self.take(2)),
            _ => None,
        };
        if usual.is_none() {
            self.at = start;
            self.any_value()?;
        }
        Some(Raw { text: &self.text[start..self.at], is_canonical: usual.is_some() })
    }

    /// A string, spelled as serde_json would spell it. So equal strings have equal bytes.
    #[inline(always)]
    pub fn string(&mut self) -> Option<Span> {
        let rest = self.rest();
        if rest.first() != Some(&b'"') {
            return None;
        }
        let mut length = 1;
        while let Some(chunk) = rest[length..].first_chunk::<16>() {
            let bytes = i8x16::from_array(chunk.map(u8::cast_signed));
            let quotes = bytes.simd_eq(i8x16::splat(b'"' as i8));
            // As signed bytes, those of non-ASCII characters are below a space too.
            let unusual = bytes.simd_eq(i8x16::splat(b'\\' as i8)) | bytes.simd_lt(i8x16::splat(b' ' as i8));
            let stops = (quotes | unusual).to_bitmask();
            if stops != 0 {
                length += stops.trailing_zeros() as usize;
                if rest[length] == b'"' {
                    return Some(self.take(length + 1));
                }
                break;
            }
            length += 16;
        }
        self.unusual_string()
    }

    fn unusual_string(&mut self) -> Option<Span> {
        let rest = self.rest();
        let length = 2 + rest[1..].iter().position(|&byte| matches!(byte, b'"' | b'\\' | ..b' ' | 0x80..))?;
        if rest[length - 1] == b'"' {
            return Some(self.take(length));
        }
        let text: String = serde_json::Deserializer::from_slice(rest).into_iter().next()?.ok()?;
        let respelled = serde_json::to_vec(&text).ok()?;
        rest.starts_with(&respelled).then(|| self.take(respelled.len()))
    }

    #[inline(always)]
    pub fn string_or_null(&mut self) -> Option<Span> {
        if self.rest().starts_with(b"null") { Some(self.take(4)) } else { self.string() }
    }

    #[inline(always)]
    pub fn boolean(&mut self) -> Option<Span> {
        match self.rest() {
            [b'f', b'a', b'l', b's', b'e', ..] => Some(self.take(5)),
            [b't', b'r', b'u', b'e', ..] => Some(self.take(4)),
            _ => None,
        }
    }

    /// A whole number of up to 20 digits, whose value [`integer_value`] gives.
    #[inline(always)]
    pub fn integer(&mut self) -> Option<Span> {
        let rest = self.rest();
        let short = rest.first_chunk::<16>().and_then(|chunk| {
            let bytes = i8x16::from_array(chunk.map(u8::cast_signed));
            let others = bytes.simd_lt(i8x16::splat(b'0' as i8)) | bytes.simd_gt(i8x16::splat(b'9' as i8));
            let stops = others.to_bitmask();
            (stops != 0).then(|| stops.trailing_zeros() as usize)
        });
        let length = match short {
            Some(length) => length,
            None => {
                let length = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
                str::from_utf8(&rest[..length]).ok()?.parse::<u64>().ok().map(|_| length)?
            }
        };
        (length == 1 || length > 1 && rest[0] != b'0').then(|| self.take(length))
    }

    #[inline(always)]
    pub fn number(&mut self) -> Option<u64> {
        Some(integer_value(self.integer()?.of(self.text)))
    }

    #[inline(always)]
    pub fn decimal(&mut self) -> Option<Decimal> {
        Decimal::parse(self.string()?.inside(self.text))
    }

    /// See [`Decimal::parse_size`].
    #[inline(always)]
    pub fn size(&mut self) -> Option<Decimal> {
        Decimal::parse_size(self.string()?.inside(self.text))
    }

    /// Any value. It is quick for the two that mean "nothing".
    #[inline(always)]
    pub fn value(&mut self) -> Option<Span> {
        match self.rest() {
            [b'n', b'u', b'l', b'l', ..] => Some(self.take(4)),
            [b'[', b']', ..] => Some(self.take(2)),
            _ => self.any_value(),
        }
    }

    fn any_value(&mut self) -> Option<Span> {
        let rest = self.rest();
        let value: &RawValue = serde_json::Deserializer::from_slice(rest).into_iter().next()?.ok()?;
        rest.starts_with(value.get().as_bytes()).then(|| self.take(value.get().len()))
    }
}

#[inline]
pub fn integer_value(digits: &[u8]) -> u64 {
    digits.iter().fold(0, |value, digit| value * 10 + u64::from(digit - b'0'))
}
