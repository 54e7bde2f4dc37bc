//! Short-lived stand-ins for a key. Nothing is kept of them: each is signed, and names its key and its end.

use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use sha2::Sha256;

use super::key::Key;
use super::secret::Secret;

const PREFIX: &str = "hgt.";

/// The signature takes a secret of the gateway's. With the key's hash alone, a reader of the keys file could sign.
pub struct Signer(Secret);

/// What a token says. It may be forged.
pub struct Token<'a> {
    pub name: String,
    pub expires: Timestamp,
    signature: &'a str,
}

impl<'a> Token<'a> {
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let parts: Vec<_> = str::from_utf8(text).ok()?.strip_prefix(PREFIX)?.split('.').collect();
        let [name, expires, signature] = parts[..] else { return None };
        let name = String::from_utf8(unhex(name)?).ok()?;
        Some(Self { name, expires: Timestamp::from_millisecond(expires.parse().ok()?).ok()?, signature })
    }
}

impl Signer {
    pub fn new(secret: Secret) -> Self {
        Self(secret)
    }

    pub fn sign(&self, key: &Key, expires: Timestamp) -> String {
        let signature = self.mac(key, expires).finalize().into_bytes();
        let [name, signature] = [key.name.as_bytes(), &signature].map(faster_hex::hex_string);
        format!("{PREFIX}{name}.{}.{signature}", expires.as_millisecond())
    }

    pub fn has_signed(&self, token: &Token, key: &Key) -> bool {
        unhex(token.signature).is_some_and(|signature| self.mac(key, token.expires).verify_slice(&signature).is_ok())
    }

    /// It covers the key's hash, so a token dies with its key even if the name is used again.
    fn mac(&self, key: &Key, expires: Timestamp) -> Hmac<Sha256> {
        let mac = Hmac::<Sha256>::new_from_slice(self.0.expose().as_bytes()).expect("HMAC takes a key of any length");
        mac.chain_update(String::from(key.digest)).chain_update(expires.as_millisecond().to_be_bytes())
    }
}

fn unhex(text: &str) -> Option<Vec<u8>> {
    let mut bytes = vec![0; text.len() / 2];
    (text.len().is_multiple_of(2) && faster_hex::hex_decode(text.as_bytes(), &mut bytes).is_ok()).then_some(bytes)
}
