//! The book thread's end of the consumer.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Instant;

use hypergate_core::{Height, History, Input, Stream};
use tokio::runtime;
use tokio::sync::mpsc;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::consumer::{Consumer, News};
use super::history::NatsHistory;
use super::shared::Shared;
use crate::error::Result;
use crate::nats::link::{Access, LinkStats};
use crate::nats::message::Marks;
use crate::source::Source;
use crate::waker::Waker;

/// How far the consumer may read ahead of the book thread.
const MAX_RECORDS: usize = 8;

pub struct NatsSource {
    shared: Arc<Shared>,
    runtime: runtime::Handle,
    news: mpsc::Receiver<News>,
    /// The rest of the last record.
    inputs: VecDeque<Input>,
    written: Marks,
    /// `None` once the consumer has reached the log's end.
    waiting: Option<String>,
    /// The last block given.
    height: Height,
    needs_snapshot: bool,
    _consuming: DropGuard,
}

impl NatsSource {
    /// NATS need not be up.
    pub fn start(access: Access, waker: Waker) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let shared = Arc::<Shared>::default();
        let stop = CancellationToken::new();
        let (sender, news) = mpsc::channel(MAX_RECORDS);
        let consumer = Consumer::new(shared.clone(), sender, waker);
        let source = Self {
            shared,
            runtime: runtime.handle().clone(),
            news,
            inputs: VecDeque::new(),
            written: Marks::new(),
            waiting: Some("connecting to NATS".into()),
            height: 0,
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
            None => {
                let least = self.shared.least_snapshot.load(Ordering::Relaxed);
                let waiting = || format!("waiting for a publisher's snapshot of block {least} or later");
                Input::Drained { stalled: None, waiting: self.needs_snapshot.then(waiting) }
            }
        }
    }
}

impl Source for NatsSource {
    fn poll(&mut self, _: Instant) -> Input {
        loop {
            if let Some(input) = self.inputs.pop_front() {
                match &input {
                    Input::Batch(batch) => self.height = self.height.max(batch.stamp.height),
                    Input::Snapshot(books) => {
                        self.height = self.height.max(books.stamp.height);
                        self.needs_snapshot = false;
                    }
                    _ => {}
                }
                return input;
            }
            match self.news.try_recv() {
                Err(_) => return self.idle(),
                Ok(News::Inputs(inputs)) => self.inputs.extend(inputs),
                Ok(News::Written(written)) => self.written = written,
                Ok(News::Waiting(what)) => self.waiting = what,
            }
        }
    }

    fn resync(&mut self, _: Instant) {
        // Later faults do not raise the bar, or a stream of them would put off every snapshot.
        if !std::mem::replace(&mut self.needs_snapshot, true) {
            self.shared.least_snapshot.fetch_max(self.height, Ordering::Relaxed);
        }
    }

    fn has(&self, stream: Stream) -> bool {
        !Stream::OPTIONAL.contains(&stream) || self.written.contains_key(&stream.into())
    }

    fn history(&self) -> Arc<dyn History> {
        Arc::new(NatsHistory { shared: self.shared.clone(), runtime: self.runtime.clone() })
    }
}
