//! A gateway's copy of the keys in NATS.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;
use hypergate_sources::nats::{Bucket, BucketChanges, BucketPosition};
use parking_lot::RwLock;

use super::key::{Defaults, Key, Table};
use super::store::decode;

/// With the check of open connections, this brings a revocation to every gateway within a second.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

pub struct Replica {
    bucket: Arc<Bucket>,
    defaults: Defaults,
    progress: tokio::sync::Mutex<Progress>,
    /// `None` until the bucket has been read.
    table: RwLock<Option<Arc<Table>>>,
    is_stale: AtomicBool,
}

#[derive(Default)]
struct Progress {
    position: Option<BucketPosition>,
    /// By their names in the bucket.
    keys: HashMap<String, Arc<Key>>,
}

impl Replica {
    /// It follows the bucket until it is dropped. Call it within the runtime.
    pub fn start(bucket: Arc<Bucket>, defaults: Defaults) -> Arc<Self> {
        let (progress, table, is_stale) = Default::default();
        let this = Arc::new(Self { bucket, defaults, progress, table, is_stale });
        tokio::spawn(follow(Arc::downgrade(&this)));
        this
    }

    pub fn table(&self) -> Option<Arc<Table>> {
        self.table.read().clone()
    }

    /// Whether NATS cannot be read, so that older keys are in force.
    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    pub async fn reload_now(&self) {
        let outcome = self.catch_up().await;
        match (self.is_stale.swap(outcome.is_err(), Ordering::Relaxed), outcome) {
            (false, Err(error)) => tracing::error!("keeping the keys from before: {error:#}"),
            (true, Ok(())) => tracing::info!("reloaded the keys"),
            _ => {}
        }
    }

    async fn catch_up(&self) -> Result<()> {
        let mut progress = self.progress.lock().await;
        let changes = self.bucket.changes(">", progress.position).await?;
        let position = changes.position;
        if changes.is_whole || !changes.entries.is_empty() {
            let (keys, defaults) = (progress.keys.clone(), self.defaults);
            let (keys, table) = tokio::task::spawn_blocking(move || apply(keys, changes, defaults)).await?;
            progress.keys = keys;
            let _earlier = self.table.write().replace(Arc::new(table));
        }
        progress.position = Some(position);
        Ok(())
    }
}

fn apply(
    mut keys: HashMap<String, Arc<Key>>,
    changes: BucketChanges,
    defaults: Defaults,
) -> (HashMap<String, Arc<Key>>, Table) {
    if changes.is_whole {
        keys.clear();
    }
    for (name, value) in changes.entries {
        keys.remove(&name);
        // A key whose settings we do not know is one that we cannot honour.
        match value.map(|value| decode(&value)) {
            Some(Ok(entry)) => drop(keys.insert(name, defaults.stored(entry))),
            Some(Err(error)) => tracing::error!(entry = name, "refusing a key: {error:#}"),
            None => {}
        }
    }
    let table = keys.values().cloned().collect();
    (keys, table)
}

async fn follow(replica: Weak<Replica>) {
    while let Some(replica) = replica.upgrade() {
        replica.reload_now().await;
        drop(replica);
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}
