use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};

use smol_str::SmolStr;

use crate::json::{Put, Quoted};

/// A market's name, such as `BTC`, `@107` or `xyz:XYZ100`.
///
/// It is kept as a JSON string, quotes included, so that it can be looked up by the node's own bytes and copied into
/// messages with no conversion. Usual names are stored inline, so cloning one allocates nothing.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Coin(SmolStr);

/// The kind of market, which a coin's name shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum MarketType {
    /// A perpetual future, on any dex.
    Perp,
    /// `@107` or `PURR/USDC`.
    Spot,
    /// `#10`.
    Outcome,
}

impl Coin {
    /// The coin with this name.
    pub fn named(name: &str) -> Self {
        let mut json = Vec::with_capacity(name.len() + 2);
        Quoted(name).put(&mut json);
        Self::from_json(&json)
    }

    /// `json` must be a string as serde_json spells it, which is how scanned events give their coin.
    pub fn from_json(json: &[u8]) -> Self {
        Self(SmolStr::new(String::from_utf8_lossy(json)))
    }

    /// The name as a JSON string.
    #[inline]
    pub fn json(&self) -> &[u8] {
        self.0.as_bytes()
    }

    /// The name as text.
    pub fn name(&self) -> String {
        serde_json::from_slice(self.json()).unwrap_or_default()
    }

    /// The kind of market.
    pub fn market_type(&self) -> MarketType {
        match self.json().get(1) {
            Some(b'#') => MarketType::Outcome,
            Some(b'@') => MarketType::Spot,
            _ if self.json().contains(&b'/') => MarketType::Spot,
            _ => MarketType::Perp,
        }
    }

    /// The other coin of the same outcome: `#101` for `#100`, and `#100` for `#101`.
    #[inline]
    pub fn complement(&self) -> Option<Self> {
        let [b'"', b'#', outcome @ .., side @ (b'0' | b'1'), b'"'] = self.json() else { return None };
        let other = if *side == b'0' { b"1\"" } else { b"0\"" };
        outcome.iter().all(u8::is_ascii_digit).then(|| Self::from_json(&[b"\"#", outcome, other].concat()))
    }

    /// `xyz` for `xyz:XYZ100`, and empty for a coin of the first dex.
    pub fn dex(&self) -> &[u8] {
        memchr::memchr(b':', self.json()).and_then(|colon| self.json().get(1..colon)).unwrap_or_default()
    }
}

/// As bytes and not as text, so that it agrees with the `Borrow<[u8]>` below.
impl Hash for Coin {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.json().hash(state);
    }
}

impl Borrow<[u8]> for Coin {
    #[inline]
    fn borrow(&self) -> &[u8] {
        self.json()
    }
}

impl Put for Coin {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.json());
    }
}

impl fmt::Debug for Coin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
