//! Keeps metadata for a moment, since every SDK asks for it as it starts.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::error::Error;
use super::query::Query;

const MAX_ENTRIES: usize = 128;
const MAX_KEY_BYTES: usize = 128;

/// An outcome, and when it expires.
type Entry = Arc<OnceCell<(Result<Bytes, Error>, Instant)>>;

#[derive(Default)]
pub struct Cache(Mutex<HashMap<String, Entry>>);

impl Cache {
    /// Those who ask at the same time share one `fetch`. A failure is not kept.
    pub async fn get(&self, query: &Query, fetch: impl Future<Output = Result<Bytes, Error>>) -> Result<Bytes, Error> {
        let life = match query.kind() {
            "meta" | "spotMeta" | "perpDexs" | "allPerpMetas" | "outcomeMeta" => Duration::from_secs(5),
            // These hold prices too.
            "metaAndAssetCtxs" | "spotMetaAndAssetCtxs" => Duration::from_secs(1),
            _ => return fetch.await,
        };
        let Some(entry) = self.entry(query.json()) else { return fetch.await };
        let mut fetch = Some(fetch);
        let fill = async || {
            let outcome = OptionFuture::from(fetch.take()).await.unwrap_or(Err(Error::Invalid));
            let life = if outcome.is_ok() { life } else { Duration::ZERO };
            (outcome, Instant::now() + life)
        };
        match (entry.get_or_init(fill).await.0.clone(), fetch) {
            // It was another key's share that did not allow it.
            (Err(Error::OverBudget(_) | Error::TooManyPending), Some(own)) => own.await,
            (outcome, _) => outcome,
        }
    }

    fn entry(&self, key: &str) -> Option<Entry> {
        let (mut entries, now) = (self.0.lock(), Instant::now());
        entries.retain(|_, entry| entry.get().map_or(Arc::strong_count(entry) > 1, |&(_, expiry)| expiry > now));
        let fits = key.len() <= MAX_KEY_BYTES && (entries.len() < MAX_ENTRIES || entries.contains_key(key));
        fits.then(|| entries.entry(key.into()).or_default().clone())
    }
}
