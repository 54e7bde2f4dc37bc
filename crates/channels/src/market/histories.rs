//! All users' recent fills, orders and the like, for the first message of a history channel.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use hypergate_core::Address;
use hypergate_core::book::Lease;
use hypergate_core::events::UserItems;
use hypergate_core::update::Update;

use super::history_kinds::{Fills, Fundings, HistoryKind, Ledger, Orders, TwapHistory, TwapSliceFills, Wanted};

/// Batches are kept in chunks of this many, so that a view takes few references however small the batches are.
const BATCHES_PER_CHUNK: usize = 128;

/// Oldest first.
pub type Chunk = Arc<VecDeque<Arc<UserItems>>>;

#[derive(Default)]
pub struct Histories {
    /// By [`HistoryKind::TYPE`].
    kinds: BTreeMap<&'static str, History>,
    /// The users whose rejected orders are kept too.
    watched: BTreeMap<Address, Lease>,
    watched_after_last_sweep: usize,
}

#[derive(Default)]
struct History {
    chunks: VecDeque<Chunk>,
    bytes: usize,
}

impl Histories {
    pub fn record(&mut self, update: &Update) {
        self.record_kind::<Fills>(update);
        self.record_kind::<TwapSliceFills>(update);
        self.record_kind::<TwapHistory>(update);
        self.record_kind::<Fundings>(update);
        self.record_kind::<Ledger>(update);
        self.record_kind::<Orders>(update);
    }

    fn record_kind<K: HistoryKind>(&mut self, update: &Update) {
        let is_watched = |user| self.watched.get(&user).is_some_and(Lease::is_held);
        let is_watched = (!self.watched.is_empty()).then_some(&is_watched as _);
        if let Some(items) = K::items(update, Wanted::History { is_watched }).filter(|items| !items.is_empty()) {
            self.kinds.entry(K::TYPE).or_default().push(items, K::HISTORY_BYTES);
        }
    }

    /// A rebuild reads the orders only up to where `old` began, so those of `old` follow on.
    pub fn inherit(&mut self, mut old: Self) {
        let later = old.kinds.remove(Orders::TYPE).unwrap_or_default();
        let orders = self.kinds.entry(Orders::TYPE).or_default();
        later
            .chunks
            .iter()
            .flat_map(|chunk| chunk.iter())
            .for_each(|items| orders.push(items.clone(), Orders::HISTORY_BYTES));
        (self.watched, self.watched_after_last_sweep) = (old.watched, old.watched_after_last_sweep);
    }

    /// Oldest first.
    pub fn chunks<K: HistoryKind>(&self) -> Vec<Chunk> {
        self.kinds.get(K::TYPE).map(|history| history.chunks.iter().cloned().collect()).unwrap_or_default()
    }

    /// While the lease is held, the user's rejected orders are kept.
    pub fn watch(&mut self, user: Address) -> Lease {
        if self.watched.len() > 2 * self.watched_after_last_sweep {
            self.watched.retain(|_, lease| lease.is_held());
            self.watched_after_last_sweep = self.watched.len();
        }
        self.watched.entry(user).or_default().clone()
    }
}

impl History {
    /// The newest batch is kept whatever its size.
    fn push(&mut self, items: Arc<UserItems>, max_bytes: usize) {
        while self.bytes > max_bytes
            && let Some(chunk) = self.chunks.front_mut()
        {
            self.bytes -= Arc::make_mut(chunk).pop_front().map_or(0, |oldest| oldest.bytes());
            self.chunks.pop_front_if(|chunk| chunk.is_empty());
        }
        self.bytes += items.bytes();
        match self.chunks.back_mut().filter(|chunk| chunk.len() < BATCHES_PER_CHUNK) {
            Some(chunk) => Arc::make_mut(chunk).push_back(items),
            None => self.chunks.push_back(Arc::new([items].into())),
        }
    }
}
