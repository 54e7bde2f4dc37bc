use std::fmt;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::protocol::Dialect;

/// A key's text. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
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

/// What a key allows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Key {
    /// Stands for the key in logs and metrics.
    pub name: String,
    pub dialect: Dialect,
    pub max_connections: usize,
    /// It may read, and may not send orders or other actions.
    pub read_only: bool,
}

pub struct Keys {
    by_digest: Vec<([u8; 32], Arc<Key>)>,
    /// With `--no-auth`, for whoever has no known key.
    anonymous: Option<Arc<Key>>,
}

impl Keys {
    pub fn new<'a>(keys: impl IntoIterator<Item = (&'a Secret, Key)>, anonymous: Option<Key>) -> Self {
        let by_digest = keys.into_iter().map(|(secret, key)| (digest(secret.0.as_bytes()), Arc::new(key))).collect();
        Self { by_digest, anonymous: anonymous.map(Arc::new) }
    }

    /// Compares digests, all of them and in constant time, so the time taken tells nothing of any key.
    pub fn find(&self, offered: Option<&[u8]>) -> Option<Arc<Key>> {
        let found = offered.map(digest).and_then(|offered| {
            self.by_digest
                .iter()
                .fold(None, |found, (known, key)| if known.ct_eq(&offered).into() { Some(key) } else { found })
        });
        found.or(self.anonymous.as_ref()).cloned()
    }
}

fn digest(text: &[u8]) -> [u8; 32] {
    Sha256::digest(text).into()
}
