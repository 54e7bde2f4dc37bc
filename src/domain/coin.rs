use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;

use super::json::{Put, Quoted};

/// A market's name. It is kept as a JSON string, quotes included, so that the node's bytes find it and messages take
/// it without any conversion.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Coin(Arc<[u8]>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum MarketType {
    Perp,
    Spot,
    Outcome,
}

impl Coin {
    pub fn named(name: &str) -> Self {
        let mut json = Vec::with_capacity(name.len() + 2);
        Quoted(name).put(&mut json);
        Self(json.into())
    }

    /// `json` is a string as serde_json spells it.
    pub fn from_json(json: &[u8]) -> Self {
        Self(json.into())
    }

    pub fn json(&self) -> &[u8] {
        &self.0
    }

    pub fn name(&self) -> String {
        serde_json::from_slice(&self.0).unwrap_or_default()
    }

    pub fn market_type(&self) -> MarketType {
        match self.0.get(1) {
            Some(b'#') => MarketType::Outcome,
            Some(b'@') => MarketType::Spot,
            _ if self.0.contains(&b'/') => MarketType::Spot,
            _ => MarketType::Perp,
        }
    }

    /// `xyz` for `xyz:XYZ100`, and empty for a coin of the first dex.
    pub fn dex(&self) -> &[u8] {
        memchr::memchr(b':', &self.0).and_then(|colon| self.0.get(1..colon)).unwrap_or_default()
    }
}

impl Borrow<[u8]> for Coin {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

impl Put for Coin {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0);
    }
}

impl fmt::Debug for Coin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0))
    }
}
