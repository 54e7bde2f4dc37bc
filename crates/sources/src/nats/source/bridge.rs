//! The book thread's end of the consumer.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Instant;

use hypergate_core::{Batch, Height, History, Input, Stream};
use tokio::runtime;
use tokio::sync::mpsc;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::consumer::{Consumer, Item};
use super::history::NatsHistory;
use super::shared::Shared;
use crate::error::Result;
use crate::nats::link::{Access, LinkStats};
use crate::nats::message::Marks;
use crate::source::Source;
use crate::waker::Waker;

/// How far the consumer may read ahead of the book thread.
const MAX_ITEMS: usize = 8;

pub struct NatsSource {
    shared: Arc<Shared>,
    runtime: runtime::Handle,
    items: mpsc::Receiver<Item>,
    /// The rest of the last record.
    batches: VecDeque<Batch>,
    written: Marks,
    /// `None` once the consumer has reached the log's end.
    waiting: Option<String>,
    /// The lowest snapshot that would replace what was given last.
    replacement: Height,
    needs_snapshot: bool,
    _consuming: DropGuard,
}

impl NatsSource {
    /// NATS need not be up.
    pub fn start(access: Access, waker: Waker) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let shared = Arc::<Shared>::default();
        let stop = CancellationToken::new();
        let (sender, items) = mpsc::channel(MAX_ITEMS);
        let consumer = Consumer::new(shared.clone(), sender, waker);
        let source = Self {
            shared,
            runtime: runtime.handle().clone(),
            items,
            batches: VecDeque::new(),
            written: Marks::new(),
            waiting: Some("connecting to NATS".into()),
            replacement: 0,
            needs_snapshot: false,
            _consuming: stop.clone().drop_guard(),
        };
        let consume = move || runtime.block_on(stop.run_until_cancelled(consumer.run(access)));
        thread::Builder::new().name("nats".into()).spawn(consume)?;
        Ok(source)
    }

    /// Returns a function that any thread can call for the connection's figures.
    pub fn stats(&self) -> impl Fn() -> LinkStats + Send + use<> {
        let shared = self.shared.clone();
        move || shared.link.get().map(|link| link.stats()).unwrap_or_default()
    }

    fn idle(&self) -> Input {
        match &self.waiting {
            Some(what) => Input::Waiting(what.clone()),
            None if self.needs_snapshot => Input::Waiting("waiting for a snapshot".into()),
            None => Input::Drained { stalled: None },
        }
    }
}

impl Source for NatsSource {
    fn poll(&mut self, _: Instant) -> Input {
        loop {
            if let Some(batch) = self.batches.pop_front() {
                if batch.stream == Stream::Diffs && !self.needs_snapshot {
                    self.replacement = batch.stamp.height;
                }
                return Input::Batch(batch);
            }
            match self.items.try_recv() {
                Err(_) => return self.idle(),
                Ok(Item::Batches(batches)) => self.batches.extend(batches),
                Ok(Item::Snapshot(books)) => {
                    self.replacement = books.stamp.height.saturating_add(1);
                    self.needs_snapshot = false;
                    return Input::Snapshot(books);
                }
                Ok(Item::Gap(cause)) => return Input::Gap(cause),
                Ok(Item::Written(written)) => self.written = written,
                Ok(Item::Waiting(what)) => self.waiting = what,
            }
        }
    }

    fn resync(&mut self, _: Instant) {
        self.needs_snapshot = true;
        self.shared.least_snapshot.fetch_max(self.replacement, Ordering::Relaxed);
    }

    fn has(&self, stream: Stream) -> bool {
        !Stream::OPTIONAL.contains(&stream) || self.written.contains_key(&stream.into())
    }

    fn history(&self) -> Arc<dyn History> {
        Arc::new(NatsHistory { shared: self.shared.clone(), runtime: self.runtime.clone() })
    }
}
