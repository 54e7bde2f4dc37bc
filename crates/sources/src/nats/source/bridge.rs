//! The book thread's end of the consumer.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Instant;

use hypergate_core::{Height, History, Input, Part, Stream};
use tokio::runtime;
use tokio::sync::{SetOnce, mpsc};

use super::consumer::{Broadcasts, Consumer, News};
use super::history::NatsHistory;
use super::shared::Shared;
use crate::error::Result;
use crate::nats::link::{Access, Link, LinkStats};
use crate::nats::log::Log;
use crate::nats::message::Marks;
use crate::nats::oracle::{self, OracleMessage, OracleReceiver};
use crate::source::Source;
use crate::waker::Waker;

/// How far the consumer may read ahead of the book thread.
const MAX_RECORDS: usize = 8;

/// A few blocks' worth, which wait here for the blocks before them.
const MAX_PARTS: usize = 512;

pub struct NatsSource<L> {
    shared: Arc<Shared<L>>,
    runtime: runtime::Handle,
    news: mpsc::Receiver<News>,
    parts: mpsc::Receiver<Box<Part>>,
    /// Those that have overtaken the block before theirs.
    waiting_parts: VecDeque<Box<Part>>,
    oracle_messages: mpsc::Receiver<OracleMessage>,
    oracle: OracleReceiver,
    /// The rest of the last record.
    inputs: VecDeque<Input>,
    written: Marks,
    /// `None` once the consumer has reached the log's end.
    waiting: Option<String>,
    /// The last block given.
    height: Height,
    needs_snapshot: bool,
}

impl NatsSource<Link> {
    /// NATS need not be up.
    pub fn start(access: Access, waker: Waker) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let (source, consumer) = Self::new(runtime.handle().clone(), waker);
        let consume = move || runtime.block_on(consumer.run(async || access.connect().await));
        thread::Builder::new().name("nats".into()).spawn(consume)?;
        Ok(source)
    }

    /// Returns a function that any thread can call for the connection's figures.
    pub fn stats(&self) -> impl Fn() -> LinkStats + Send + use<> {
        let shared = self.shared.clone();
        move || shared.log.get().map(|link| link.stats()).unwrap_or_default()
    }
}

impl<L: Log> NatsSource<L> {
    /// The caller must run the consumer on `runtime`.
    pub fn new(runtime: runtime::Handle, waker: Waker) -> (Self, Consumer<L>) {
        let shared = Arc::new(Shared { log: SetOnce::new(), least_snapshot: 0.into() });
        let (sender, news) = mpsc::channel(MAX_RECORDS);
        let (part_sender, parts) = mpsc::channel(MAX_PARTS);
        let (oracle_sender, oracle_messages) = mpsc::channel(oracle::MAX_WAITING);
        let broadcasts = Broadcasts { parts: part_sender, oracle: oracle_sender };
        let consumer = Consumer::new(shared.clone(), sender, broadcasts, waker);
        let (inputs, written, waiting_parts) = Default::default();
        let waiting = Some("connecting to NATS".into());
        (
            Self {
                shared,
                runtime,
                news,
                parts,
                waiting_parts,
                oracle_messages,
                oracle: OracleReceiver::default(),
                inputs,
                written,
                waiting,
                height: 0,
                needs_snapshot: false,
            },
            consumer,
        )
    }

    /// One of the block after the last that was given.
    fn next_part(&mut self) -> Option<Box<Part>> {
        while let Ok(part) = self.parts.try_recv() {
            self.waiting_parts.drain(..self.waiting_parts.len().saturating_sub(MAX_PARTS));
            self.waiting_parts.push_back(part);
        }
        self.waiting_parts.retain(|part| part.after >= self.height);
        let next = self.waiting_parts.iter().position(|part| part.after == self.height)?;
        self.waiting_parts.remove(next)
    }

    fn next_prices(&mut self, now: Instant) -> Option<Input> {
        while let Ok(message) = self.oracle_messages.try_recv() {
            self.oracle.push(message, now);
        }
        self.oracle.pop(self.height, now).map(Input::from)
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

impl<L: Log> Source for NatsSource<L> {
    fn poll(&mut self, now: Instant) -> Input {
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
                Err(_) => {
                    let beside = self.next_part().map(Input::Part).or_else(|| self.next_prices(now));
                    return beside.unwrap_or_else(|| self.idle());
                }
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
        match stream {
            Stream::Oracle => self.oracle.is_written(),
            _ => !Stream::OPTIONAL.contains(&stream) || self.written.contains_key(&stream.into()),
        }
    }

    fn history(&self) -> Arc<dyn History> {
        Arc::new(NatsHistory { shared: self.shared.clone(), runtime: self.runtime.clone() })
    }
}
