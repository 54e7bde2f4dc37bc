//! The keys that a running gateway accepts.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use hypergate_channels::protocol::Dialect;
use hypergate_channels::status::OnGap;

use super::file::KeysFile;
use super::name::{ANONYMOUS, NUMBERED};
use super::secret::{Digest, Secret};
use crate::reload::Reloaded;

/// What a key allows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Key {
    /// Stands for the key in logs and metrics.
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
    /// Its hash in the keys file. Only a key that has one can change while the gateway runs.
    filed_as: Option<Digest>,
}

/// For a key that has no settings of its own.
#[derive(Clone, Copy)]
pub struct Defaults {
    pub dialect: Dialect,
    pub on_gap: OnGap,
    pub max_connections: usize,
}

/// Why a connection may no longer have what its key once allowed.
pub enum Lapse {
    Revoked,
    MadeReadOnly,
}

type Table = BTreeMap<Digest, Arc<Key>>;

pub struct Keys {
    fixed: Table,
    filed: Option<Arc<Reloaded<Table>>>,
    /// With `--no-auth`, for whoever has no known key.
    anonymous: Option<Arc<Key>>,
}

impl Keys {
    /// It follows the changes of `file` from now on.
    pub fn new(secrets: &[Secret], file: Option<&Path>, allows_anyone: bool, defaults: Defaults) -> Result<Self> {
        let numbered = |(secret, number): (&Secret, u32)| {
            (secret.digest(), Arc::new(defaults.named(format!("{NUMBERED}{number}"))))
        };
        let anonymous = || Arc::new(Key { max_connections: usize::MAX, ..defaults.named(ANONYMOUS.into()) });
        let filed = file.map(Path::to_owned).map(|path| {
            let paths = vec![path.clone()];
            Reloaded::start("the keys", paths, move |files| Ok(defaults.table(KeysFile::parse(&path, &files[0])?)))
        });
        let fixed = secrets.iter().zip(1..).map(numbered).collect();
        Ok(Self { fixed, filed: filed.transpose()?, anonymous: allows_anyone.then(anonymous) })
    }

    /// Compares digests, all of them and in constant time, so the time taken tells nothing of any key.
    pub fn find(&self, offered: Option<&[u8]>) -> Option<Arc<Key>> {
        let filed = self.filed();
        let found = offered.map(Digest::of).and_then(|offered| {
            let known = self.fixed.iter().chain(filed.iter());
            known.fold(None, |found, (digest, key)| if digest.matches(&offered) { Some(key) } else { found })
        });
        found.or(self.anonymous.as_ref()).cloned()
    }

    /// Any other change to a key is for its next connections.
    pub fn lapse(&self, key: &Key) -> Option<Lapse> {
        let digest = key.filed_as?;
        match self.filed().get(&digest) {
            None => Some(Lapse::Revoked),
            Some(now) => (now.read_only && !key.read_only).then_some(Lapse::MadeReadOnly),
        }
    }

    pub fn names(&self) -> Vec<String> {
        let filed = self.filed();
        self.fixed.values().chain(filed.values()).chain(&self.anonymous).map(|key| key.name.clone()).collect()
    }

    /// Whether the file is broken, so that its older keys are in force. `None` with no file.
    pub fn is_stale(&self) -> Option<bool> {
        self.filed.as_ref().map(|filed| filed.is_stale())
    }

    fn filed(&self) -> Arc<Table> {
        self.filed.as_ref().map(|filed| filed.get()).unwrap_or_default()
    }
}

impl Defaults {
    fn named(self, name: String) -> Key {
        let Self { dialect, on_gap, max_connections } = self;
        let (max_queue_bytes, requests_per_second) = (None, None);
        Key {
            name,
            dialect,
            on_gap,
            max_connections,
            max_queue_bytes,
            requests_per_second,
            read_only: false,
            filed_as: None,
        }
    }

    fn table(self, file: KeysFile) -> Table {
        let keys = file.keys.into_iter().map(|(name, entry)| {
            let key = Key {
                name: name.into(),
                dialect: entry.dialect.unwrap_or(self.dialect),
                on_gap: entry.on_gap.unwrap_or(self.on_gap),
                max_connections: entry.max_connections.map_or(self.max_connections, |count| count.get() as usize),
                max_queue_bytes: entry.max_queue_mb.map(|mb| (mb.get() as usize) << 20),
                requests_per_second: entry.max_requests_per_second.map(u32::from),
                read_only: entry.read_only,
                filed_as: Some(entry.sha256),
            };
            (entry.sha256, Arc::new(key))
        });
        keys.collect()
    }
}
