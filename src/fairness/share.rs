//! What each key uses. Every shard, and every other thread, counts in the same place.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use hypergate_channels::memory::Owner;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::allowance::Allowance;

/// Past a first burst, one key's requests get one part in this many of the book thread's time.
const BOOK_TIME_PARTS: u32 = 20;
const BOOK_TIME_BURST: Duration = Duration::from_millis(250);
/// Each may hold a copy of a book while it waits for memory.
const MAX_QUERIES: usize = 2;
/// A key that keeps running into its share is named in the log this often.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShareId(u64);

/// Something that keeps a key's memory alive, and can be ended to free it. In practice, a connection.
pub trait Holder: Send + Sync {
    /// What ending it would free, counting what it shares with others.
    fn held_bytes(&self) -> usize;

    /// Whether it has been told to end already.
    fn is_ending(&self) -> bool;

    fn give_way(&self);
}

/// One key's use of the gateway.
pub struct Share {
    pub id: ShareId,
    /// The key's name.
    pub name: String,
    pub memory: Owner,
    /// Places for its `/info` requests that the books answer.
    pub queries: Arc<Semaphore>,
    pub node_queries: AtomicU64,
    pub upstream_weight: AtomicU64,
    cpu_nanos: AtomicU64,
    shortages: AtomicU64,
    book_time: Mutex<Allowance>,
    holders: Mutex<BTreeMap<u64, Weak<dyn Holder>>>,
    logged_at: Mutex<Option<Instant>>,
    key_count: Arc<AtomicUsize>,
}

/// Keeps a [`Holder`] on its share's list until it is dropped.
pub struct Registration {
    share: Arc<Share>,
    id: u64,
}

impl Share {
    /// Whether the gateway has other keys, for which something must be left.
    pub fn has_rivals(&self) -> bool {
        self.key_count.load(Ordering::Relaxed) > 1
    }

    pub fn add_cpu(&self, time: Duration) {
        self.cpu_nanos.fetch_add(time.as_nanos() as u64, Ordering::Relaxed);
    }

    pub fn cpu(&self) -> Duration {
        Duration::from_nanos(self.cpu_nanos.load(Ordering::Relaxed))
    }

    /// Runs the future, and counts the time that is spent in it.
    pub async fn metered<T>(&self, future: impl Future<Output = T>) -> T {
        let mut future = pin!(future);
        poll_fn(|cx| {
            let began = Instant::now();
            let outcome = future.as_mut().poll(cx);
            self.add_cpu(began.elapsed());
            outcome
        })
        .await
    }

    pub fn add_book_time(&self, time: Duration) {
        self.add_cpu(time);
        self.book_time.lock().spend(time * BOOK_TIME_PARTS);
    }

    /// Waits while the key has had more than its part of the book thread.
    pub async fn book_turn(&self) {
        let overdraft = || self.book_time.lock().overdraft();
        while let Some(wait) = overdraft() {
            self.note_shortage("the book thread's time", "its requests wait");
            tokio::time::sleep(wait).await;
        }
    }

    /// Records that the key had to give way.
    pub fn note_shortage(&self, resource: &str, consequence: &str) {
        self.shortages.fetch_add(1, Ordering::Relaxed);
        let mut logged_at = self.logged_at.lock();
        if logged_at.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            *logged_at = Some(Instant::now());
            tracing::warn!(key = self.name, "a key is over its share of {resource}, so {consequence}");
        }
    }

    pub fn shortages(&self) -> u64 {
        self.shortages.load(Ordering::Relaxed)
    }

    pub fn register(self: &Arc<Self>, holder: Weak<dyn Holder>) -> Registration {
        let mut holders = self.holders.lock();
        let id = holders.last_key_value().map_or(0, |(last, _)| last + 1);
        holders.insert(id, holder);
        Registration { share: self.clone(), id }
    }

    /// Oldest first.
    pub(super) fn holders(&self) -> Vec<Arc<dyn Holder>> {
        self.holders.lock().values().filter_map(Weak::upgrade).collect()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.share.holders.lock().remove(&self.id);
    }
}

/// The shares of the keys that have been used, by name.
#[derive(Default)]
pub struct Shares {
    by_name: DashMap<String, Arc<Share>>,
    last_id: AtomicU64,
    key_count: Arc<AtomicUsize>,
}

impl Shares {
    pub fn of(&self, name: &str) -> Arc<Share> {
        if let Some(share) = self.by_name.get(name) {
            return share.clone();
        }
        let new = || Share {
            id: ShareId(self.last_id.fetch_add(1, Ordering::Relaxed)),
            name: name.into(),
            memory: Owner::default(),
            queries: Arc::new(Semaphore::new(MAX_QUERIES)),
            node_queries: AtomicU64::new(0),
            upstream_weight: AtomicU64::new(0),
            cpu_nanos: AtomicU64::new(0),
            shortages: AtomicU64::new(0),
            book_time: Mutex::new(Allowance::new(BOOK_TIME_BURST * BOOK_TIME_PARTS)),
            holders: Mutex::default(),
            logged_at: Mutex::default(),
            key_count: self.key_count.clone(),
        };
        self.by_name.entry(name.into()).or_insert_with(|| Arc::new(new())).clone()
    }

    pub fn all(&self) -> Vec<Arc<Share>> {
        self.by_name.iter().map(|share| share.clone()).collect()
    }

    /// Takes how many keys there are and a test for their names, and forgets the unused shares of any others.
    pub fn set_keys(&self, count: usize, is_key: impl Fn(&str) -> bool) {
        self.key_count.store(count, Ordering::Relaxed);
        self.by_name.retain(|name, share| Arc::strong_count(share) > 1 || is_key(name));
    }

    /// One share for each name, as on a gateway with just those keys.
    #[cfg(test)]
    pub fn named<const N: usize>(&self, names: [&str; N]) -> [Arc<Share>; N] {
        self.set_keys(N, |name| names.contains(&name));
        names.map(|name| self.of(name))
    }
}
