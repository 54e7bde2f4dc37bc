//! Serves `mempool`, on the main runtime and the workers. Its source is read only while it has subscribers.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use foldhash::{HashMap, HashSet};
use hypergate_channels::memory::Counted;
use hypergate_channels::{Error as ChannelError, Subscriber, mempool};
use hypergate_core::Coin;
use hypergate_core::events::Transaction;
use hypergate_sources::{MempoolItem, MempoolSource};
use parking_lot::Mutex;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, mpsc};
use tokio::task::spawn_blocking;
use tokio_util::task::AbortOnDropHandle;

use super::audience::Audience;
use super::directory::{Directory, Listing};
use super::recipient::{Membership, Recipient};
use crate::fairness::{Share, Workers};
use crate::metrics::Scrape;

/// Two seconds of mainnet. A topic that falls further behind has a gap.
const MAX_WAITING: usize = 64;
/// Each publisher sends its own copy of a transaction. So many are remembered, which is minutes of mainnet.
const MAX_REMEMBERED: usize = 8_192;

/// A sorted set. With none, a topic has all actions.
type Assets = Arc<[u64]>;
type Heard = Arc<(Transaction, Counted)>;

#[derive(Clone)]
enum Event {
    Heard(Heard),
    Gap,
}

pub struct Mempool {
    source: MempoolSource,
    directory: Arc<Directory>,
    workers: Workers,
    feed: tokio::sync::Mutex<Weak<Feed>>,
    topics: Mutex<HashMap<Assets, Topic>>,
    counts: Arc<LineCounts>,
}

/// The source, while it is being read.
pub struct Feed {
    events: broadcast::Sender<Event>,
    _reading: AbortOnDropHandle<()>,
}

/// Those who get the same frames.
struct Topic {
    audience: Audience,
    _feed: Arc<Feed>,
    _sending: AbortOnDropHandle<()>,
}

#[derive(Default)]
struct LineCounts {
    all: AtomicU64,
    unreadable: AtomicU64,
}

impl Mempool {
    pub fn new(source: MempoolSource, directory: Arc<Directory>, workers: Workers) -> Self {
        let (feed, topics, counts) = Default::default();
        Self { source, directory, workers, feed, topics, counts }
    }

    /// Fails if there is no mempool to read. Call this and [`join`](Self::join) on the main runtime.
    pub async fn feed(&self) -> Result<Arc<Feed>, ChannelError> {
        let mut known = self.feed.lock().await;
        if let Some(feed) = known.upgrade() {
            return Ok(feed);
        }
        let items = self.source.open().await.map_err(ChannelError::unavailable)?;
        let events = broadcast::Sender::new(MAX_WAITING);
        let reading = tokio::spawn(read(items, events.clone(), self.counts.clone()));
        let feed = Arc::new(Feed { events, _reading: AbortOnDropHandle::new(reading) });
        *known = Arc::downgrade(&feed);
        Ok(feed)
    }

    /// Returns once the recipient has its acknowledgement.
    pub async fn join(
        self: Arc<Self>,
        feed: Arc<Feed>,
        coins: &[Coin],
        recipient: Recipient,
    ) -> Result<Membership, ChannelError> {
        let (assets, subscriber) = (self.assets(coins, &recipient.outbox.share).await?, recipient.subscriber());
        let mut topics = self.topics.lock();
        let topic = topics.entry(assets.clone()).or_insert_with(|| {
            let sending = tokio::spawn(self.clone().send(assets.clone(), feed.events.subscribe()));
            Topic { audience: Audience::default(), _feed: feed, _sending: AbortOnDropHandle::new(sending) }
        });
        drop(topic.audience.wait(recipient));
        topic.audience.admit_waiting(|recipient| recipient.acknowledge(&Default::default()));
        drop(topics);
        Ok(Membership::new(move || self.leave(&assets, subscriber)))
    }

    pub fn report(&self, scrape: &mut Scrape) {
        let [all, unreadable] = [&self.counts.all, &self.counts.unreadable].map(|it| it.load(Ordering::Relaxed));
        scrape.counter("mempool_lines", "Lines of the mempool that were read for subscribers", all);
        scrape.counter("mempool_unreadable_lines", "Those of them that had an unknown form", unreadable);
    }

    async fn assets(&self, coins: &[Coin], share: &Share) -> Result<Assets, ChannelError> {
        let mut assets = Vec::new();
        for coin in coins {
            assets.push(self.directory.asset(coin, share).await.map_err(|listing| match listing {
                Listing::Unknown => ChannelError::unavailable(
                    "actions name coins by number, and no list of coins could be had from --node-info or --upstream",
                ),
                _ => ChannelError::unavailable(format!("{} is not listed", coin.name())),
            })?);
        }
        assets.sort_unstable();
        Ok(assets.into())
    }

    fn leave(&self, assets: &Assets, subscriber: Subscriber) {
        let mut topics = self.topics.lock();
        let Some(topic) = topics.get_mut(assets) else { return };
        topic.audience.remove(subscriber);
        if topic.audience.is_empty() {
            topics.remove(assets);
        }
    }

    fn with_audience<T>(&self, assets: &Assets, act: impl FnOnce(&mut Audience) -> T) -> Option<T> {
        self.topics.lock().get_mut(assets).map(|topic| act(&mut topic.audience))
    }

    async fn send(self: Arc<Self>, assets: Assets, mut events: broadcast::Receiver<Event>) {
        loop {
            match events.recv().await {
                Ok(Event::Heard(heard)) => self.send_one(&assets, heard).await,
                Ok(Event::Gap) | Err(RecvError::Lagged(_)) => drop(self.with_audience(&assets, Audience::send_gap)),
                Err(RecvError::Closed) => return,
            }
        }
    }

    /// A topic is paid for by the one of its keys that has used the least time.
    async fn send_one(&self, assets: &Assets, heard: Heard) {
        let payer = self.with_audience(assets, |audience| audience.shares().min_by_key(|share| share.cpu()).cloned());
        let Some(share) = payer.flatten() else { return };
        // Even a short line takes a worker's turn, so that a key with thousands of topics delays only its own.
        let wanted = assets.clone();
        if let Some(frame) = self.workers.run(&share, move || mempool::message(&heard.0, &wanted)).await {
            share.metered(async { self.with_audience(assets, |audience| audience.broadcast(&frame)) }).await;
        }
    }
}

async fn read(mut items: mpsc::Receiver<MempoolItem>, events: broadcast::Sender<Event>, counts: Arc<LineCounts>) {
    let mut recent = RecentHashes::default();
    while let Some(item) = items.recv().await {
        let MempoolItem::Line(line) = item else {
            drop(events.send(Event::Gap));
            continue;
        };
        counts.all.fetch_add(1, Ordering::Relaxed);
        let counted = Counted::new(line.len());
        match spawn_blocking(move || Transaction::parse(&line)).await {
            Ok(Some(transaction)) if !recent.insert(&transaction.hash) => {}
            Ok(Some(transaction)) => drop(events.send(Event::Heard(Arc::new((transaction, counted))))),
            _ if counts.unreadable.fetch_add(1, Ordering::Relaxed) > 0 => {}
            _ => tracing::warn!("a line of the mempool cannot be read; any more are only counted"),
        }
    }
}

/// It keeps a digest of each, since nothing bounds the length of a hash.
#[derive(Default)]
struct RecentHashes {
    hasher: RandomState,
    digests: HashSet<u64>,
    oldest_first: VecDeque<u64>,
}

impl RecentHashes {
    /// Returns whether it is new.
    fn insert(&mut self, hash: &[u8]) -> bool {
        let digest = self.hasher.hash_one(hash);
        if !self.digests.insert(digest) {
            return false;
        }
        self.oldest_first.push_back(digest);
        if self.oldest_first.len() > MAX_REMEMBERED
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.digests.remove(&oldest);
        }
        true
    }
}
