//! All shards: starting them, choosing one for a connection, and sending them the publications.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use dashmap::DashMap;
use hypergate_channels::Publication;
use parking_lot::Mutex;
use tokio::task::coop::unconstrained;

use super::mailbox::{Mail, Mailbox};
use super::shard::{Serve, Shard};
use super::subscriptions::Subscriptions;
use crate::engine::{BlockTimer, EngineHandle};
use crate::fairness::{Resources, Share, ShareId};

type Arrivals = mpsc::Sender<(Arc<Share>, Serve)>;

pub struct Shards {
    mailboxes: Vec<Arc<Mailbox>>,
    /// For each shard, until they are stopped. The limit on connections bounds these queues.
    threads: Mutex<Vec<(Arrivals, JoinHandle<()>)>>,
    /// How many connections each key has on each shard. Those of all keys together are under `None`.
    placed: Arc<DashMap<Option<ShareId>, Vec<usize>>>,
}

/// Counts a connection on its shard until it is dropped.
struct Placement {
    placed: Arc<DashMap<Option<ShareId>, Vec<usize>>>,
    key: ShareId,
    shard: usize,
}

impl Shards {
    pub fn start(count: usize, engine: Option<&EngineHandle>, resources: &Arc<Resources>) -> io::Result<Self> {
        let mailboxes: Vec<Arc<Mailbox>> = (0..count).map(|_| Arc::default()).collect();
        let shards = Self { mailboxes, threads: Mutex::default(), placed: Arc::default() };
        for (number, mailbox) in shards.mailboxes.iter().enumerate() {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let (sender, arrivals) = mpsc::channel();
            let (mailbox, engine, resources) = (mailbox.clone(), engine.cloned(), resources.clone());
            // Tokio's own budget would end a task's turn by a count of operations. Ours goes by time.
            let run = move || runtime.block_on(unconstrained(Shard::new(mailbox, engine, resources).run(arrivals)));
            let thread = thread::Builder::new().name(format!("shard-{number}")).spawn(run)?;
            shards.threads.lock().push((sender, thread));
        }
        Ok(shards)
    }

    /// Runs a connection on the shard where its key has the fewest, so that a key's work is spread over all cores.
    pub fn spawn<F>(&self, share: &Arc<Share>, serve: impl FnOnce(Subscriptions) -> F + Send + 'static)
    where
        F: Future<Output = ()> + 'static,
    {
        let placement = self.place(share.id);
        let shard = placement.shard;
        let serve: Serve = Box::new(move |subscriptions| {
            Box::pin(async move {
                serve(subscriptions).await;
                drop(placement);
            })
        });
        if let Some((arrivals, _)) = self.threads.lock().get(shard) {
            let _ = arrivals.send((share.clone(), serve));
            self.mailboxes[shard].run_queue.wake();
        }
    }

    fn place(&self, key: ShareId) -> Placement {
        let none = || vec![0; self.mailboxes.len()];
        let all = self.connections();
        let mut own = self.placed.entry(Some(key)).or_insert_with(none);
        let shard = (0..all.len()).min_by_key(|&shard| (own[shard], all[shard])).unwrap_or_default();
        own[shard] += 1;
        drop(own);
        self.placed.entry(None).or_insert_with(none)[shard] += 1;
        Placement { placed: self.placed.clone(), key, shard }
    }

    /// For each shard.
    pub fn connections(&self) -> Vec<usize> {
        self.placed.get(&None).map_or_else(|| vec![0; self.mailboxes.len()], |all| all.clone())
    }

    /// For each shard, the time that it has spent in tasks.
    pub fn busy_times(&self) -> impl Iterator<Item = Duration> {
        self.mailboxes.iter().map(|mailbox| Duration::from_nanos(mailbox.busy_nanos.load(Ordering::Relaxed)))
    }

    /// Whether no shard has anything left to do, or waits for a view. Only the book thread gets a sure answer.
    pub fn are_idle(&self) -> bool {
        let is_idle = |mailbox: &Arc<Mailbox>| {
            mailbox.run_queue.is_asleep() && mailbox.awaited_views.load(Ordering::Relaxed) == 0
        };
        self.mailboxes.iter().all(is_idle)
    }

    /// Whether some shard is at work, and no subscriber waits for anything that comes after a block's diffs.
    pub fn are_busy_with_diffs_alone(&self) -> bool {
        self.mailboxes.iter().any(|mailbox| !mailbox.run_queue.is_asleep())
            && !self.mailboxes.iter().any(|mailbox| mailbox.needs_rest_of_block())
    }

    /// Wakes only the shards that have a subscriber for it.
    pub fn publish(&self, publication: &Arc<Publication>, timer: Option<&Arc<BlockTimer>>) {
        self.mailboxes.iter().for_each(|mailbox| mailbox.publish(publication, timer));
    }

    /// Closes every connection that subscribes to anything from the book thread.
    pub fn lose(&self) {
        self.mailboxes.iter().for_each(|mailbox| mailbox.send(Mail::Lost));
    }

    /// Drops every connection that is left. The threads end soon after.
    pub fn stop(&self) -> Vec<JoinHandle<()>> {
        let threads = self.threads.lock().drain(..).map(|(_, thread)| thread).collect();
        self.mailboxes.iter().for_each(|mailbox| mailbox.run_queue.wake());
        threads
    }
}

impl Drop for Shards {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Drop for Placement {
    fn drop(&mut self) {
        for key in [Some(self.key), None] {
            self.placed.remove_if_mut(&key, |_, counts| {
                counts[self.shard] -= 1;
                counts.iter().all(|&count| count == 0)
            });
        }
    }
}
