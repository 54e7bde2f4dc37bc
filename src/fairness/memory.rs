//! Keeps the memory that is held for clients within its bound.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hypergate_channels::memory::{self, Counted};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::share::{Holder, Share, Shares};

const CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// The least time between two rounds of closing, so that what the first freed can show.
const SETTLE: Duration = Duration::from_millis(10);
/// The key that holds most waits this long for its own clients to read, before it has to close some.
const OWN_PATIENCE: Duration = Duration::from_secs(2);
const MAX_WAIT: Duration = Duration::from_secs(10);
/// A connection that holds less than this is no cause of a shortage, unless its key has half of all memory.
const HARMLESS_BYTES: usize = 64 << 10;

pub struct MemoryPool {
    max_bytes: usize,
    shares: Arc<Shares>,
    waiting: Mutex<BTreeMap<u64, Waiter>>,
    shortage: Notify,
}

struct Waiter {
    share: Arc<Share>,
    bytes: usize,
    since: Instant,
}

/// Takes a waiter off the list when it is dropped.
struct Waiting<'a>(&'a MemoryPool, u64);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.lock().remove(&self.1);
    }
}

impl MemoryPool {
    pub fn new(max_bytes: usize, shares: Arc<Shares>) -> Self {
        Self { max_bytes, shares, waiting: Mutex::default(), shortage: Notify::new() }
    }

    pub fn max_bytes(&self) -> usize {
        self.max_bytes
    }

    /// Sets memory aside, unless it is short, or a key that holds less is waiting for some.
    pub fn try_reserve(&self, share: &Share, bytes: usize) -> Option<Counted> {
        let is_poorer =
            |waiter: &Waiter| waiter.share.id != share.id && waiter.share.memory.bytes() < share.memory.bytes();
        if self.waiting.lock().values().any(is_poorer) {
            return None;
        }
        Counted::within(bytes, self.max_bytes)
    }

    /// Sets memory aside before a large allocation, and waits for it if need be. `None` if it cannot be had.
    pub async fn reserve(&self, share: &Arc<Share>, bytes: usize) -> Option<Counted> {
        match self.try_reserve(share, bytes) {
            None if bytes <= self.max_bytes => Box::pin(self.wait_for(share, bytes)).await,
            reserved => reserved,
        }
    }

    async fn wait_for(&self, share: &Arc<Share>, bytes: usize) -> Option<Counted> {
        let since = Instant::now();
        let _waiting = {
            let mut waiting = self.waiting.lock();
            let id = waiting.last_key_value().map_or(0, |(last, _)| last + 1);
            waiting.insert(id, Waiter { share: share.clone(), bytes, since });
            Waiting(self, id)
        };
        self.shortage.notify_one();
        while since.elapsed() < MAX_WAIT {
            sleep(SETTLE).await;
            if let Some(reserved) = self.try_reserve(share, bytes) {
                return Some(reserved);
            }
        }
        None
    }

    /// For whoever makes many small frames. If they have passed the bound, it has that seen to at once, and a key that
    /// holds much waits for a moment.
    pub async fn throttle(&self, share: &Share) {
        if memory::total() > self.max_bytes {
            self.shortage.notify_one();
            if share.memory.bytes() > self.max_bytes / 8 {
                Box::pin(sleep(SETTLE)).await;
            }
        }
    }

    /// Closes connections whenever memory is short. Never returns.
    pub async fn enforce(&self) {
        loop {
            let _ = timeout(CHECK_INTERVAL, self.shortage.notified()).await;
            if memory::total() > self.max_bytes || !self.waiting.lock().is_empty() {
                let shares = self.shares.all();
                let excess = (memory::total() + self.demand(&shares)).saturating_sub(self.max_bytes);
                reclaim(shares, excess, self.max_bytes);
                sleep(SETTLE).await;
            }
        }
    }

    /// The largest reservation that connections should be closed for.
    fn demand(&self, shares: &[Arc<Share>]) -> usize {
        let most = shares.iter().map(|share| share.memory.bytes()).max().unwrap_or(0);
        let is_due = |waiter: &&Waiter| {
            waiter.share.memory.bytes() + waiter.bytes <= most || waiter.since.elapsed() >= OWN_PATIENCE
        };
        self.waiting.lock().values().filter(is_due).map(|waiter| waiter.bytes).max().unwrap_or(0)
    }
}

/// Frees about `excess` bytes, each time from the largest connection of the key that holds most.
fn reclaim(shares: Vec<Arc<Share>>, mut excess: usize, max_bytes: usize) {
    let mut keys: Vec<_> = shares.into_iter().map(|share| (share.memory.bytes(), share, None)).collect();
    while excess > 0
        && let Some((held, share, holders)) = keys.iter_mut().max_by_key(|(held, ..)| *held).filter(|key| key.0 > 0)
    {
        let least = if *held > max_bytes / 2 { 0 } else { HARMLESS_BYTES };
        let Some((bytes, holder)) = holders.get_or_insert_with(|| last_to_first(share, least)).pop() else {
            *held = 0;
            continue;
        };
        if !holder.is_ending() {
            share.note_shortage("memory", "its largest connections are closed");
        }
        holder.give_way();
        *held = held.saturating_sub(bytes);
        excess = excess.saturating_sub(bytes);
    }
}

/// The holders of more than `least` bytes, with the first to give way at the end. Those that are ending already go
/// first, as they are about to free what they hold. Then come the largest, and of equals the oldest.
fn last_to_first(share: &Share, least: usize) -> Vec<(usize, Arc<dyn Holder>)> {
    let weighed = share.holders().into_iter().map(|holder| (holder.held_bytes(), holder));
    let mut weighed: Vec<_> = weighed.filter(|&(bytes, _)| bytes > least).collect();
    weighed.sort_by_cached_key(|(bytes, holder)| Reverse((holder.is_ending(), *bytes)));
    weighed.reverse();
    weighed
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    const MB: usize = 1 << 20;

    struct Connection(usize, AtomicBool);

    impl Holder for Connection {
        fn held_bytes(&self) -> usize {
            self.0
        }

        fn is_ending(&self) -> bool {
            self.1.load(Ordering::Relaxed)
        }

        fn give_way(&self) {
            self.1.store(true, Ordering::Relaxed);
        }
    }

    #[test]
    fn many_small_connections_give_way_before_another_keys_large_one() {
        let [many, one] = Shares::default().named(["many", "one"]);
        let sizes = [(&one, 16 * MB)].into_iter().chain([(&many, MB); 40]);
        let connections: Vec<_> = sizes
            .map(|(share, bytes)| {
                let connection = Arc::new(Connection(bytes, false.into()));
                (share.register(Arc::downgrade(&connection) as _), share.memory.charge(bytes), connection)
            })
            .collect();
        reclaim(vec![many.clone(), one.clone()], 10 * MB, 100 * MB);
        let closed: Vec<_> = (0..41).filter(|&index| connections[index].2.is_ending()).collect();
        assert_eq!(closed, Vec::from_iter(1..=10));
        assert_eq!((many.shortages(), one.shortages()), (10, 0));
    }
}
