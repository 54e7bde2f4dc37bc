//! A bucket of NATS's key-value store, for what gateways share besides blocks.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::kv::{self, Operation, UpdateErrorKind};
use async_nats::jetstream::stream;
use bytes::Bytes;
use futures_util::TryStreamExt;
use tokio::sync::{Mutex, OnceCell};
use tokio::time::timeout;

use super::link::{Access, Link, failed};
use crate::error::{Error, Result};

/// Fewer than a subscription holds.
const BATCH: usize = 256;
const BATCH_PATIENCE: Duration = Duration::from_secs(5);
const MAX_TRIES: usize = 50;

/// It connects, and creates the bucket, on first need.
pub struct Bucket {
    access: Access,
    name: String,
    link: OnceCell<Link>,
    store: Mutex<Option<kv::Store>>,
}

/// How far a reader has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct BucketPosition {
    /// Tells a bucket from an earlier one of the same name.
    created: i128,
    revision: u64,
}

pub struct BucketChanges {
    pub position: BucketPosition,
    /// Whether these are all entries, and not only those that have changed.
    pub is_whole: bool,
    /// Oldest first. One that was deleted has no value.
    pub entries: Vec<(String, Option<Bytes>)>,
}

impl Bucket {
    /// The bucket's name is that of the stream, and then `suffix`.
    pub fn new(access: Access, suffix: &str) -> Self {
        Self { name: format!("{}-{suffix}", access.name), access, link: OnceCell::new(), store: Mutex::default() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub async fn put(&self, key: &str, value: Bytes) -> Result<()> {
        self.store().await?.put(key, value).await.map(drop).map_err(failed("write to the bucket"))
    }

    /// Replaces a value with what `change` makes of it. If another writer came between, `change` is called again.
    pub async fn update<E: From<Error>>(
        &self,
        key: &str,
        mut change: impl FnMut(Option<Bytes>) -> Result<Option<Bytes>, E>,
    ) -> Result<(), E> {
        let store = self.store().await?;
        let mut cause = String::new();
        for _ in 0..MAX_TRIES {
            let entry = store.entry(key).await.map_err(failed("read the bucket"))?;
            let revision = entry.as_ref().map_or(0, |entry| entry.revision);
            let value = entry.filter(|entry| entry.operation == Operation::Put).map(|entry| entry.value);
            let outcome = match change(value)? {
                Some(value) => store.update(key, value, revision).await.map(drop),
                None => store.delete_expect_revision(key, Some(revision)).await,
            };
            let Err(error) = outcome else { return Ok(()) };
            cause = error.to_string();
            // It may have been written even so. A lost race has more than one kind of error.
            if error.kind() == UpdateErrorKind::TimedOut {
                break;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Err(failed("write to the bucket")(cause).into())
    }

    /// The entries whose keys match `pattern` and that have changed since `after`, or else all of them.
    ///
    /// It asks and does not watch, since a watch takes many seconds to notice that its server is gone.
    pub async fn changes(&self, pattern: &str, after: Option<BucketPosition>) -> Result<BucketChanges> {
        let store = self.store().await?;
        let info = store.stream.get_info().await;
        if info.is_err() {
            *self.store.lock().await = None;
        }
        let info = info.map_err(failed("find the bucket"))?;
        let position =
            BucketPosition { created: info.created.unix_timestamp_nanos(), revision: info.state.last_sequence };
        let after = after.filter(|after| after.created == position.created && after.revision <= position.revision);
        let seen = after.map_or(0, |after| after.revision);
        let entries = if seen == position.revision { Vec::new() } else { read(&store, pattern, seen).await? };
        Ok(BucketChanges { position, is_whole: after.is_none(), entries })
    }

    async fn store(&self) -> Result<kv::Store> {
        let link = self.link.get_or_try_init(|| self.access.connect()).await?;
        link.ensure_connected()?;
        let mut store = self.store.lock().await;
        if let Some(store) = &*store {
            return Ok(store.clone());
        }
        let found = match link.jetstream.get_key_value(&self.name).await {
            Ok(found) => found,
            Err(_) => {
                // Another gateway may have been quicker, so only the second look counts.
                let created = create(link, &self.name).await;
                let found = link.jetstream.get_key_value(&self.name).await.map_err(failed("find the bucket"));
                found.map_err(|error| created.err().unwrap_or(error))?
            }
        };
        Ok(store.insert(found).clone())
    }
}

/// Makes the stream that a bucket is, with as many replicas as the blocks have. The client's own call for this cannot
/// read what a server of version 2.9 says about its account.
async fn create(link: &Link, name: &str) -> Result<()> {
    let blocks = link.jetstream.get_stream(&link.name).await;
    let config = stream::Config {
        name: format!("KV_{name}"),
        subjects: vec![format!("$KV.{name}.>")],
        max_messages_per_subject: 1,
        discard: stream::DiscardPolicy::New,
        allow_rollup: true,
        deny_delete: true,
        num_replicas: blocks.map_or(1, |stream| stream.cached_info().config.num_replicas),
        // Direct reads stay off, since a replica's answer may be stale.
        ..Default::default()
    };
    link.jetstream.create_stream(config).await.map(drop).map_err(failed("create the bucket"))
}

async fn read(store: &kv::Store, pattern: &str, after: u64) -> Result<Vec<(String, Option<Bytes>)>> {
    let config = pull::Config {
        filter_subject: format!("{}{pattern}", store.prefix),
        deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: after + 1 },
        ack_policy: AckPolicy::None,
        inactive_threshold: BATCH_PATIENCE,
        memory_storage: true,
        num_replicas: 1,
        ..Default::default()
    };
    let mut consumer = store.stream.create_consumer(config).await.map_err(failed("read the bucket"))?;
    let mut entries = Vec::new();
    while consumer.cached_info().num_pending > 0 {
        let batch = timeout(BATCH_PATIENCE, fetch(&consumer, &store.prefix)).await;
        entries.extend(batch.map_err(failed("read the bucket"))??);
        let info = consumer.info().await.map_err(failed("read the bucket"))?;
        if info.delivered.consumer_sequence != entries.len() as u64 {
            return Err(Error::nats("some entries were lost on their way from NATS"));
        }
    }
    // If this fails, the server drops it soon.
    let _ = store.stream.delete_consumer(&consumer.cached_info().name).await;
    Ok(entries)
}

async fn fetch(consumer: &PullConsumer, prefix: &str) -> Result<Vec<(String, Option<Bytes>)>> {
    let messages = consumer.fetch().max_messages(BATCH).messages().await.map_err(failed("read the bucket"))?;
    let entries = messages.map_ok(|message| {
        let key = message.subject.strip_prefix(prefix).unwrap_or_default().to_owned();
        // The marker of a deletion is empty, and no value of ours is.
        (key, Some(message.payload.clone()).filter(|value| !value.is_empty()))
    });
    entries.try_collect().await.map_err(failed("read the bucket"))
}
