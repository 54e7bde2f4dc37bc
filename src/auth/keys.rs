//! The keys that a running gateway accepts.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use jiff::Timestamp;

use super::key::{Defaults, Key, Table};
use super::name::{ANONYMOUS, NUMBERED};
use super::replica::Replica;
use super::secret::{Digest, Secret};
use super::store::KeyStore;
use super::token::{Signer, Token};
use crate::reload::Reloaded;

pub struct KeyOptions<'a> {
    /// Those of `--key`.
    pub fixed: &'a [Secret],
    pub store: Option<KeyStore>,
    pub allows_anyone: bool,
    pub token_secret: Option<Secret>,
    pub defaults: Defaults,
}

/// Why a client is not let in. Each text is for the client.
#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("unauthorized")]
    Unknown,
    #[error("this token is not valid: its key is revoked, or it is from a gateway with another --token-secret")]
    BadToken,
    #[error("starting: the keys have not been read from NATS yet")]
    NotLoaded,
}

/// Why a key no longer allows what it did.
#[derive(Clone, Copy)]
pub enum Lapse {
    Revoked,
    MadeReadOnly,
    EntitlementsChanged,
    Expired,
    TokenExpired,
    OverQuota,
}

enum Stored {
    File(Arc<Reloaded<Table>>),
    Nats(Arc<Replica>),
}

pub struct Keys {
    pub store: Option<KeyStore>,
    stored: Option<Stored>,
    fixed: Table,
    /// With `--no-auth`, for whoever has no known key.
    anonymous: Option<Arc<Key>>,
    signer: Signer,
}

impl Keys {
    /// It follows the store's changes from now on.
    pub fn new(KeyOptions { fixed, store, allows_anyone, token_secret, defaults }: KeyOptions) -> Result<Self> {
        let numbered =
            |(secret, number): (&Secret, u32)| defaults.fixed(format!("{NUMBERED}{number}"), secret.digest());
        let anonymous = || Key { max_connections: usize::MAX, ..defaults.fixed(ANONYMOUS.into(), Digest::default()) };
        let stored = match store.clone() {
            Some(KeyStore::File(file)) => {
                let read = file.clone();
                let parse =
                    move |files: &[Vec<u8>]| Ok(file.parse(files)?.into_iter().map(|it| defaults.stored(it)).collect());
                Some(Stored::File(Reloaded::start("the keys", move || read.contents(), parse)?))
            }
            Some(KeyStore::Nats(bucket)) => Some(Stored::Nats(Replica::start(bucket, defaults))),
            None => None,
        };
        let token_secret = token_secret.map_or_else(Secret::generate, Ok);
        Ok(Self {
            store,
            stored,
            fixed: fixed.iter().zip(1..).map(numbered).map(Arc::new).collect(),
            anonymous: allows_anyone.then(anonymous).map(Arc::new),
            signer: Signer::new(token_secret.map_err(|error| anyhow!("the system gives no random bytes: {error}"))?),
        })
    }

    /// For a key or a token. It may have [lapsed](Self::lapse).
    pub fn find(&self, offered: Option<&[u8]>) -> Result<Arc<Key>, Rejection> {
        let stored = self.stored();
        let tables = || stored.as_deref().into_iter().chain([&self.fixed]);
        let by_digest = |digest| tables().find_map(|table| table.by_digest.get(&digest));
        if let Some(key) = offered.map(Digest::of).and_then(by_digest) {
            return Ok(key.clone());
        }
        let token = offered.and_then(Token::parse);
        if let Some(token) = &token
            && let Some(key) = tables().find_map(|table| table.by_name.get(&token.name))
            && self.signer.has_signed(token, key)
        {
            return Ok(Arc::new(Key { token_expires: Some(token.expires), ..Key::clone(key) }));
        }
        self.anonymous.clone().ok_or(match token {
            _ if stored.is_none() => Rejection::NotLoaded,
            Some(_) => Rejection::BadToken,
            None => Rejection::Unknown,
        })
    }

    pub fn token(&self, key: &Key, expires: Timestamp) -> String {
        self.signer.sign(key, expires)
    }

    /// Any other change to a key is for its next connections. `bytes_today` is asked only if there is a quota.
    pub fn lapse(&self, key: &Key, now: Timestamp, bytes_today: impl FnOnce() -> u64) -> Option<Lapse> {
        if key.token_expires.is_some_and(|end| end <= now) {
            return Some(Lapse::TokenExpired);
        }
        let stored = key.is_stored.then(|| self.stored())??;
        match stored.by_digest.get(&key.digest) {
            None => Some(Lapse::Revoked),
            Some(current) if current.expires.is_some_and(|end| end <= now) => Some(Lapse::Expired),
            Some(current) if current.max_bytes_per_day.is_some_and(|max| bytes_today() >= max) => {
                Some(Lapse::OverQuota)
            }
            Some(current) if current.read_only && !key.read_only => Some(Lapse::MadeReadOnly),
            Some(current) => (current.entitlements != key.entitlements).then_some(Lapse::EntitlementsChanged),
        }
    }

    pub fn names(&self) -> Vec<String> {
        let stored = self.stored().unwrap_or_default();
        let keys = self.fixed.by_name.values().chain(stored.by_name.values()).chain(&self.anonymous);
        keys.map(|key| key.name.clone()).collect()
    }

    pub fn count(&self) -> usize {
        let stored = self.stored().map_or(0, |table| table.by_name.len());
        stored + self.fixed.by_name.len() + usize::from(self.anonymous.is_some())
    }

    pub fn has(&self, name: &str) -> bool {
        let is_stored = || self.stored().is_some_and(|table| table.by_name.contains_key(name));
        self.fixed.by_name.contains_key(name) || self.anonymous.is_some() && name == ANONYMOUS || is_stored()
    }

    pub fn has_quota(&self) -> bool {
        self.stored().is_some_and(|table| table.has_quota)
    }

    pub fn is_loaded(&self) -> bool {
        self.stored().is_some()
    }

    /// Whether the store cannot be read, so that its older keys are in force. `None` with no store.
    pub fn is_stale(&self) -> Option<bool> {
        self.stored.as_ref().map(|stored| match stored {
            Stored::File(file) => file.is_stale(),
            Stored::Nats(replica) => replica.is_stale(),
        })
    }

    /// Puts a change that was just made to the store in force on this gateway.
    pub async fn reload_now(&self) {
        match &self.stored {
            Some(Stored::File(file)) => {
                let file = file.clone();
                let _ = tokio::task::spawn_blocking(move || file.reload_now()).await;
            }
            Some(Stored::Nats(replica)) => replica.reload_now().await,
            None => {}
        }
    }

    /// `None` until NATS has been read.
    fn stored(&self) -> Option<Arc<Table>> {
        match &self.stored {
            Some(Stored::File(file)) => Some(file.get()),
            Some(Stored::Nats(replica)) => replica.table(),
            None => Some(Arc::default()),
        }
    }
}
