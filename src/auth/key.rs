//! A key as a running gateway knows it.

use std::sync::Arc;

use foldhash::HashMap;
use hypergate_channels::protocol::Dialect;
use hypergate_channels::status::OnGap;
use jiff::Timestamp;

use super::entry::Entry;
use super::name::Name;
use super::secret::Digest;
use crate::entitlements::Entitlements;

/// What a key allows.
#[derive(Clone, Debug, Default)]
pub struct Key {
    /// Stands for the key in logs, metrics and usage.
    pub name: String,
    pub dialect: Dialect,
    pub on_gap: OnGap,
    pub max_connections: usize,
    /// In place of the server's limit.
    pub max_queue_bytes: Option<usize>,
    /// In place of the server's limit.
    pub requests_per_second: Option<u32>,
    /// It may read, and may not send orders or other actions.
    pub read_only: bool,
    /// Its `l2Book` and `bbo` are early unless a subscription says otherwise.
    pub early: bool,
    /// `None` if it may have everything.
    pub entitlements: Option<Arc<Entitlements>>,
    pub expires: Option<Timestamp>,
    pub max_bytes_per_day: Option<u64>,
    /// Set if the client showed a token, and not the key itself.
    pub token_expires: Option<Timestamp>,
    pub(super) digest: Digest,
    /// Only such a key can change while the gateway runs.
    pub(super) is_stored: bool,
}

/// For a key that has no settings of its own.
#[derive(Clone, Copy)]
pub struct Defaults {
    pub dialect: Dialect,
    pub on_gap: OnGap,
    pub max_connections: usize,
}

/// The time that a look-up takes depends only on a hash of what was offered, so it tells nothing of any key.
#[derive(Default)]
pub(super) struct Table {
    pub by_digest: HashMap<Digest, Arc<Key>>,
    pub by_name: HashMap<String, Arc<Key>>,
    pub has_quota: bool,
}

impl FromIterator<Arc<Key>> for Table {
    fn from_iter<I: IntoIterator<Item = Arc<Key>>>(keys: I) -> Self {
        let mut table = Self::default();
        for key in keys {
            table.has_quota |= key.max_bytes_per_day.is_some();
            table.by_digest.insert(key.digest, key.clone());
            table.by_name.insert(key.name.clone(), key);
        }
        table
    }
}

impl Defaults {
    pub(super) fn fixed(self, name: String, digest: Digest) -> Key {
        let Self { dialect, on_gap, max_connections } = self;
        Key { name, dialect, on_gap, max_connections, digest, ..Key::default() }
    }

    pub(super) fn stored(self, (name, entry): (Name, Entry)) -> Arc<Key> {
        let [channels, coins] = [entry.channels, entry.coins].map(|names| names.map(|names| names.0));
        Arc::new(Key {
            name: name.into(),
            dialect: entry.dialect.unwrap_or(self.dialect),
            on_gap: entry.on_gap.unwrap_or(self.on_gap),
            max_connections: entry.max_connections.map_or(self.max_connections, |count| count.get() as usize),
            max_queue_bytes: entry.max_queue_mb.map(|mb| (mb.get() as usize) << 20),
            requests_per_second: entry.max_requests_per_second.map(u32::from),
            read_only: entry.read_only,
            early: entry.early.unwrap_or(false),
            entitlements: Entitlements::new(channels, coins, entry.history_days).map(Arc::new),
            expires: entry.expires.map(|expiry| expiry.0),
            max_bytes_per_day: entry.max_gb_per_day.map(|quota| quota.bytes()),
            token_expires: None,
            digest: entry.sha256,
            is_stored: true,
        })
    }
}
