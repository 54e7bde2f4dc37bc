//! Identifiers that travel as `0x` and a fixed number of hex digits.

use serde::{Deserialize, Serialize, Serializer};

use super::json::{Bytes, Piece, scramble, unquoted};

pub type Address = HexId<20>;
/// The id that a client gives its order.
pub type Cloid = HexId<16>;

/// Read in either case, written in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct HexId<const BYTES: usize>(pub [u8; BYTES]);

impl Cloid {
    pub fn made_up(seed: u64) -> Self {
        Self((u128::from(scramble(seed)) << 64 | u128::from(scramble(!seed))).to_be_bytes())
    }
}

impl<const BYTES: usize> TryFrom<String> for HexId<BYTES> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let digits = text.strip_prefix("0x").filter(|digits| digits.len() == 2 * BYTES);
        let bytes = digits.and_then(|digits| faster_hex::hex_decode_array(digits.as_bytes()).ok());
        bytes.map(Self).ok_or_else(|| format!("expected 0x and {} hex digits", 2 * BYTES))
    }
}

impl<const BYTES: usize> Piece for HexId<BYTES> {
    fn put(&self, out: &mut Vec<u8>) {
        Bytes(&self.0).put(out);
    }
}

impl<const BYTES: usize> Serialize for HexId<BYTES> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&unquoted(self))
    }
}
