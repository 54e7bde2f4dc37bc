//! A log in memory. It is slow to append, and loses answers and live messages, as the seed says.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use fastrand::Rng;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use hypergate_core::book::Books;
use hypergate_sources::Error;
use hypergate_sources::nats::{BooksCopy, Broadcast, Log, Message, Retention, SnapshotName};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use crate::faults::stage::{Bell, sleep_ms};

#[derive(Clone)]
pub struct MemoryLog {
    server: Arc<Mutex<Server>>,
    /// Rings with each message.
    pub grown: Bell,
    max_part_bytes: usize,
}

struct Server {
    messages: BTreeMap<u64, Bytes>,
    snapshots: BTreeMap<u64, Bytes>,
    subscribers: Vec<mpsc::UnboundedSender<(u64, Bytes)>>,
    listeners: Vec<(Broadcast, mpsc::UnboundedSender<Bytes>)>,
    is_down: bool,
    starts: u64,
    rng: Rng,
}

impl MemoryLog {
    pub fn new(mut rng: Rng) -> Self {
        // With the smaller size, most records take several messages.
        let max_part_bytes = rng.choice([700, 1 << 20]).unwrap();
        let (messages, snapshots, subscribers, listeners) = Default::default();
        let server = Server { messages, snapshots, subscribers, listeners, is_down: false, starts: 1, rng };
        Self { server: Arc::new(Mutex::new(server)), grown: Bell::default(), max_part_bytes }
    }

    pub fn stop_or_start(&self) {
        let mut server = self.server.lock();
        server.starts += u64::from(server.is_down);
        server.is_down ^= true;
    }

    /// Drops the messages that a new gateway does not need.
    pub fn expire(&self) {
        let messages = &mut self.server.lock().messages;
        let head = |payload: &Bytes| Message::parse(payload.clone()).unwrap().header.head;
        let snapshot = messages.values().next_back().map_or(0, |last| head(last).snapshot.height);
        messages.retain(|_, payload| head(payload).height >= snapshot);
    }

    pub fn lose_disk(&self) {
        let mut server = self.server.lock();
        (server.messages, server.snapshots) = Default::default();
    }

    fn reach(&self) -> Result<MappedMutexGuard<'_, Server>, Error> {
        let up = MutexGuard::try_map(self.server.lock(), |server| (!server.is_down).then_some(server));
        up.map_err(|_| Error::Nats("the server is down".into()))
    }

    async fn travel(&self) {
        let delay_ms = self.server.lock().rng.u64(..3);
        sleep_ms(delay_ms).await;
    }
}

impl Log for MemoryLog {
    async fn create(&self, _: &Retention) -> Result<(), Error> {
        self.reach().map(drop)
    }

    async fn subscribe(&self) -> Result<BoxStream<'static, (u64, Bytes)>, Error> {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        self.reach()?.subscribers.push(sender);
        Ok(stream::poll_fn(move |cx| receiver.poll_recv(cx)).boxed())
    }

    async fn announce(&self, broadcast: Broadcast, payload: Bytes) {
        if let Ok(mut server) = self.reach() {
            let Server { listeners, rng, .. } = &mut *server;
            listeners.retain(|(own, listener)| {
                *own != broadcast || rng.u8(..30) == 0 || listener.send(payload.clone()).is_ok()
            });
        }
    }

    async fn listen(&self, broadcast: Broadcast) -> Result<BoxStream<'static, Bytes>, Error> {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        self.reach()?.listeners.push((broadcast, sender));
        Ok(stream::poll_fn(move |cx| receiver.poll_recv(cx)).boxed())
    }

    async fn extent(&self) -> Result<Range<u64>, Error> {
        let messages = &self.reach()?.messages;
        let ends = messages.keys().next().zip(messages.keys().next_back());
        Ok(ends.map_or(1..1, |(&first, &last)| first..last + 1))
    }

    async fn last(&self) -> Result<Option<(u64, Message)>, Error> {
        let last = self.reach()?.messages.last_key_value().map(|(&sequence, payload)| (sequence, payload.clone()));
        last.map(|(sequence, payload)| Ok((sequence, Message::parse(payload)?))).transpose()
    }

    async fn get(&self, sequence: u64) -> Result<Option<Message>, Error> {
        self.reach()?.messages.get(&sequence).cloned().map(Message::parse).transpose()
    }

    fn max_part_bytes(&self) -> usize {
        self.max_part_bytes
    }

    async fn append(&self, last: u64, payload: Bytes) -> Result<Option<u64>, Error> {
        self.travel().await;
        let Server { messages, subscribers, rng, .. } = &mut *self.reach()?;
        if messages.keys().next_back().copied().unwrap_or(0) != last {
            return Ok(None);
        }
        messages.insert(last + 1, payload.clone());
        subscribers.retain(|subscriber| rng.u8(..30) == 0 || subscriber.send((last + 1, payload.clone())).is_ok());
        self.grown.ring();
        if rng.u8(..100) == 0 { Err(Error::Nats("the answer was lost".into())) } else { Ok(Some(last + 1)) }
    }

    async fn upload(&self, books: BooksCopy, _: &Retention) -> Result<SnapshotName, Error> {
        self.travel().await;
        let name = books.name();
        self.reach()?.snapshots.insert(name.height, books.encode()?.into());
        Ok(name)
    }

    async fn download(&self, name: SnapshotName) -> Result<Books, Error> {
        self.travel().await;
        let object = self.reach()?.snapshots.get(&name.height).cloned();
        BooksCopy::decode(object.ok_or_else(|| Error::Nats("there is no such snapshot".into()))?)
    }

    fn connections(&self) -> u64 {
        self.server.lock().starts
    }

    fn block_on<T: Send + 'static>(_: &Handle, read: impl Future<Output = T> + Send + 'static) -> Result<T, Error> {
        Ok(read.now_or_never().expect("reading takes no time"))
    }
}
