//! A key's text, and the hash that stands for it.

use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;

/// Too many to guess, which is why a fast hash with no salt is enough.
const RANDOM_BYTES: usize = 24;

/// A key's text. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn generate() -> Result<Self, getrandom::Error> {
        let mut random = [0; RANDOM_BYTES];
        getrandom::fill(&mut random)?;
        Ok(Self(format!("hg_{}", faster_hex::hex_string(&random))))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn digest(&self) -> Digest {
        Digest::of(self.0.as_bytes())
    }

    /// In constant time.
    pub fn matches(&self, offered: &[u8]) -> bool {
        self.digest().0.ct_eq(&Digest::of(offered).0).into()
    }

    /// The error does not repeat the key.
    pub fn check(&self) -> Result<(), &'static str> {
        match &self.0 {
            text if text.is_empty() => Err("a key cannot be empty"),
            text if text.contains('/') => Err("a key cannot hold a `/`, since SDKs append paths to it"),
            text if text.contains(char::is_whitespace) => Err("a key cannot hold white space"),
            _ => Ok(()),
        }
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// A key's SHA-256.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Digest([u8; 32]);

impl Digest {
    pub(super) fn of(text: &[u8]) -> Self {
        Self(Sha256::digest(text).into())
    }
}

impl TryFrom<String> for Digest {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = faster_hex::hex_decode_array(text.trim().as_bytes());
        bytes.map(Self).map_err(|_| "`sha256` must be the key's SHA-256, as 64 hex digits")
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        faster_hex::hex_string(&digest.0)
    }
}
