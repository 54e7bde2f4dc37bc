//! Writes JSON straight into byte buffers. No text in the simulator needs escaping.

/// Appends each piece to a `&mut Vec<u8>`.
macro_rules! put {
    ($out:expr, $($piece:expr),+ $(,)?) => {{
        let out: &mut Vec<u8> = $out;
        $($crate::json::Piece::put(&$piece, out);)+
    }};
}
pub(super) use put;

const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

pub trait Piece {
    fn put(&self, out: &mut Vec<u8>);
}

/// Text goes out as it is, without quotes.
impl Piece for &str {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.as_bytes());
    }
}

impl Piece for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        itoa::Buffer::new().format(*self).put(out);
    }
}

impl Piece for bool {
    fn put(&self, out: &mut Vec<u8>) {
        (if *self { "true" } else { "false" }).put(out);
    }
}

impl<T: Piece> Piece for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Some(piece) => piece.put(out),
            None => "null".put(out),
        }
    }
}

pub struct Quoted<'a>(pub &'a str);

impl Piece for Quoted<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        put!(out, "\"", self.0, "\"");
    }
}

/// A quoted `0x…` string of `digits` hex digits, expanded from a seed. Seed zero gives all zeros.
#[derive(Clone, Copy)]
pub struct Hex {
    pub seed: u64,
    pub digits: usize,
}

impl Hex {
    pub fn hash(seed: u64) -> Self {
        Self { seed, digits: 64 }
    }
}

impl Piece for Hex {
    fn put(&self, out: &mut Vec<u8>) {
        put!(out, "\"0x");
        let end = out.len() + self.digits;
        let mut word = self.seed;
        while out.len() < end {
            word = scramble(word);
            let digits: [u8; 16] = std::array::from_fn(|i| HEX_DIGITS[(word >> (4 * i)) as usize & 15]);
            out.extend_from_slice(&digits);
        }
        out.truncate(end);
        out.push(b'"');
    }
}

/// Bytes as a quoted `0x…` string.
pub struct Bytes<'a>(pub &'a [u8]);

impl Piece for Bytes<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        put!(out, "\"0x");
        out.extend(self.0.iter().flat_map(|byte| [byte >> 4, byte & 15]).map(|digit| HEX_DIGITS[usize::from(digit)]));
        out.push(b'"');
    }
}

/// A one-to-one mix of the bits, which keeps zero at zero.
pub fn scramble(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// `units / 10^scale`, spelled as a node does: quoted, without trailing zeros, with at least one decimal.
#[derive(Clone, Copy)]
pub struct Decimal {
    pub units: i64,
    pub scale: u32,
}

impl Decimal {
    pub fn usd(micros: i64) -> Self {
        Self { units: micros, scale: 6 }
    }

    /// The shortest spelling, unquoted. Returns whether it has a decimal point.
    pub fn put_bare(self, out: &mut Vec<u8>) -> bool {
        let (mut units, mut scale) = (self.units.unsigned_abs(), self.scale as usize);
        while scale > 0 && units % 10 == 0 {
            units /= 10;
            scale -= 1;
        }
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(units);
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
        put!(out, if self.units < 0 { "-" } else { "" }, if whole.is_empty() { "0" } else { whole });
        if scale > 0 {
            out.push(b'.');
            out.resize(out.len() + scale - fraction.len(), b'0');
            put!(out, fraction);
        }
        scale > 0
    }
}

impl Piece for Decimal {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(b'"');
        let has_point = self.put_bare(out);
        put!(out, if has_point { "\"" } else { ".0\"" });
    }
}

impl serde::Serialize for Decimal {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&unquoted(self))
    }
}

/// The text of a piece that writes itself in quotes.
pub fn unquoted(piece: &impl Piece) -> String {
    let mut out = Vec::new();
    piece.put(&mut out);
    out.into_iter().filter(|&byte| byte != b'"').map(char::from).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_spelled_as_a_node_spells_them() {
        for (units, scale, text) in
            [(0, 5, "0.0"), (81_300, 0, "81300.0"), (2_500, 2, "25.0"), (330, 6, "0.00033"), (-10_050, 3, "-10.05")]
        {
            assert_eq!(unquoted(&Decimal { units, scale }), text);
        }
    }
}
