//! Where keys are kept, and the changes that the command line and the admin API make to them.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use hypergate_sources::nats::Bucket;
use serde_json::Value;
use tokio::task::spawn_blocking;

use super::entry::{Changes, Entry};
use super::file::{self, Entries, KeysFile};
use super::name::Name;
use super::secret::Secret;

#[derive(Clone)]
pub enum KeyStore {
    File(KeysFile),
    /// Each entry is a keys file with one key, under the hex of its name.
    Nats(Arc<Bucket>),
}

/// A mistake of the caller's. Any other error is the store's.
#[derive(Debug, thiserror::Error)]
pub enum Mistake {
    #[error("{0}")]
    Invalid(anyhow::Error),
    #[error("a key is named `{0}` already: choose another name, or revoke it first")]
    Taken(String),
    /// What was typed is not repeated, as it may be the key itself.
    #[error("no stored key has that name")]
    Unknown,
}

impl KeyStore {
    pub async fn list(&self) -> Result<Entries> {
        match self.clone() {
            Self::File(file) => spawn_blocking(move || file.read()).await?,
            Self::Nats(bucket) => {
                // A later entry replaces an earlier one, if a key changes during the read.
                let latest = std::collections::BTreeMap::from_iter(bucket.changes(">", None).await?.entries);
                latest.values().flatten().map(|value| decode(value)).collect()
            }
        }
    }

    /// Every key, as [`Entry::describe`] gives it.
    pub async fn describe(&self) -> Result<Value> {
        let entries = self.list().await?;
        Ok(spawn_blocking(move || entries.iter().map(|(name, entry)| entry.describe(name)).collect()).await?)
    }

    pub async fn add(&self, name: &str, settings: &Changes) -> Result<(Secret, Value)> {
        // Clients take these out of a URL's path. A stored key may still have one.
        if name == "." || name == ".." {
            return Err(Mistake::Invalid(anyhow!("a key's name cannot be . or ..")).into());
        }
        let name = Name::try_from(name.to_owned()).map_err(Mistake::Invalid)?;
        let secret = Secret::generate().map_err(|error| anyhow!("the system gives no random bytes: {error}"))?;
        let entry = Entry::new(&secret)?.changed(settings).map_err(Mistake::Invalid)?;
        let description = entry.describe(&name);
        self.insert(name, entry).await?;
        Ok((secret, description))
    }

    /// The same key may be inserted again, so that a copy which broke off can be repeated.
    pub async fn insert(&self, name: Name, entry: Entry) -> Result<()> {
        let taken = name.0.clone();
        let change = move |old: Option<Entry>| match old {
            Some(old) if old.sha256 != entry.sha256 => Err(Mistake::Taken(taken.clone())),
            old => Ok(old.or_else(|| Some(entry.clone()))),
        };
        self.edit(name, change).await.map(drop)
    }

    pub async fn set(&self, name: &str, changes: Changes) -> Result<Value> {
        let name = known(name)?;
        let change = move |old: Option<Entry>| {
            old.ok_or(Mistake::Unknown)?.changed(&changes).map(Some).map_err(Mistake::Invalid)
        };
        Ok(self.edit(name.clone(), change).await?.ok_or(Mistake::Unknown)?.describe(&name))
    }

    pub async fn revoke(&self, name: &str) -> Result<()> {
        self.edit(known(name)?, |old| old.map(|_| None).ok_or(Mistake::Unknown)).await.map(drop)
    }

    /// No other writer's change is lost. Gives what `change` made.
    async fn edit(
        &self,
        name: Name,
        change: impl Fn(Option<Entry>) -> Result<Option<Entry>, Mistake> + Send + Sync + 'static,
    ) -> Result<Option<Entry>> {
        match self.clone() {
            Self::File(file) => {
                let edit = move |entries: &mut Entries| {
                    let new = change(entries.remove(&name))?;
                    entries.extend(new.clone().map(|entry| (name, entry)));
                    Ok(new)
                };
                spawn_blocking(move || file.edit(edit)).await?
            }
            Self::Nats(bucket) => {
                let mut new = None;
                let update = |old: Option<Bytes>| {
                    new = change(old.map(|old| decode(&old)).transpose()?.map(|(_, entry)| entry))?;
                    let text = new.clone().map(|entry| file::encode([(name.clone(), entry)].into())).transpose()?;
                    anyhow::Ok(text.map(Bytes::from))
                };
                bucket.update(&faster_hex::hex_string(name.0.as_bytes()), update).await?;
                Ok(new)
            }
        }
    }
}

impl std::fmt::Display for KeyStore {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::File(KeysFile(path)) => path.display().fmt(f),
            Self::Nats(bucket) => write!(f, "the NATS bucket {}", bucket.name()),
        }
    }
}

fn known(name: &str) -> Result<Name, Mistake> {
    Name::try_from(name.to_owned()).map_err(|_| Mistake::Unknown)
}

pub(super) fn decode(value: &[u8]) -> Result<(Name, Entry)> {
    file::decode(value)
        .and_then(|mut keys| keys.pop_first().context("it is empty"))
        .context("a key in NATS is unreadable")
}
