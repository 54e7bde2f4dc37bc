//! One connection's way out.
//!
//! While a client keeps up, whoever has a frame for it writes the socket directly, with no thread hop. Whatever the
//! socket does not take at once is queued, and the connection's own task writes it.

use std::future::poll_fn;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker, ready};

use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use tokio::sync::Notify;

use super::deferred::Deferred;
use super::frame::Frame;
use super::memory::Account;
use super::queue::{Entry, Queue};
use super::wire::Wire;
use crate::ws::{Close, Encoding};

/// A client gets no more requests served while this many snapshots wait for it.
const MAX_DEFERRED: usize = 4;

static NEXT_ID: AtomicU64 = AtomicU64::new(1);

pub struct Outbox {
    id: u64,
    encoding: Encoding,
    max_bytes: usize,
    /// Held across writes, so the engine only ever tries it. Taken before `queue`.
    wire: Mutex<Wire>,
    queue: Mutex<Queue>,
    close: OnceLock<Close>,
    subscriptions: AtomicUsize,
    subscription_bytes: AtomicUsize,
    /// What the client has sent, and is not served yet.
    pub requests: Account,
    work: Notify,
    /// Told of progress and of closing.
    changes: Notify,
}

impl Outbox {
    pub fn new(socket: impl AsyncWrite + Send + 'static, encoding: Encoding, max_bytes: usize) -> Self {
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            encoding,
            max_bytes,
            wire: Mutex::new(Wire::new(socket, encoding)),
            queue: Mutex::default(),
            close: OnceLock::new(),
            subscriptions: AtomicUsize::new(0),
            subscription_bytes: AtomicUsize::new(0),
            requests: Account::default(),
            work: Notify::new(),
            changes: Notify::new(),
        }
    }

    /// Unique in the process.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn send(&self, frame: Frame) {
        self.enqueue([Entry::Stream(frame)]);
    }

    /// Ahead of everything that is queued.
    pub fn send_urgent(&self, frame: Frame) {
        self.change_queue(|queue| queue.push_urgent(frame));
    }

    /// Leaves the writing to the connection's task.
    pub fn enqueue(&self, entries: impl IntoIterator<Item = Entry>) {
        self.change_queue(|queue| entries.into_iter().for_each(|entry| queue.push(entry)));
    }

    /// Writes on this thread as much as the socket takes at once, and queues the rest. It never waits.
    pub fn write_through(&self, entries: impl IntoIterator<Item = Entry>) {
        let Some(mut wire) = self.wire.try_lock().filter(|wire| wire.is_idle() && self.is_clear()) else {
            return self.enqueue(entries);
        };
        let mut entries = entries.into_iter().peekable();
        loop {
            while wire.has_room()
                && let Some(Entry::Stream(frame) | Entry::Latest(_, frame)) =
                    entries.next_if(|entry| !matches!(entry, Entry::Deferred(_)))
            {
                wire.commit(frame);
            }
            // The task is woken for whatever is left, and then meets the same full or broken socket.
            let written = !wire.is_idle() && wire.poll_write(&mut Context::from_waker(Waker::noop())).is_ready();
            if entries.peek().is_none() && wire.is_idle() {
                return;
            }
            if !written || !wire.is_idle() {
                return self.enqueue(entries);
            }
        }
    }

    fn is_clear(&self) -> bool {
        self.queue.lock().is_empty() && self.close.get().is_none()
    }

    fn change_queue(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = self.queue.lock();
        if self.close.get().is_some() {
            return;
        }
        // Judged before the change, so that one message larger than the bound can still pass.
        let overflowed = queue.stream_bytes > self.max_bytes;
        change(&mut queue);
        drop(queue);
        if overflowed { self.close(Close::SLOW_READER) } else { self.work.notify_one() }
    }

    /// Asks the connection's task to end it. Nothing more is sent but the close frame. The first reason counts.
    pub fn close(&self, close: Close) {
        if self.close.set(close).is_ok() {
            self.changes.notify_waiters();
        }
    }

    pub fn is_closed(&self) -> bool {
        self.close.get().is_some()
    }

    pub fn close_reason(&self) -> Option<Close> {
        self.close.get().copied()
    }

    pub async fn closed(&self) -> Close {
        self.wait_for(|| self.close.get().copied()).await
    }

    /// Waits until the client has read enough to be sent the first messages of one more subscription.
    pub async fn room(&self) {
        self.wait_for(|| {
            let queue = self.queue.lock();
            let frame_bytes = queue.stream_bytes + queue.latest_bytes;
            (queue.deferred_count < MAX_DEFERRED && frame_bytes <= self.max_bytes / 2).then_some(())
        })
        .await;
    }

    async fn wait_for<T>(&self, check: impl Fn() -> Option<T>) -> T {
        loop {
            let changed = self.changes.notified();
            match check() {
                Some(found) => return found,
                None => changed.await,
            }
        }
    }

    pub fn subscriptions(&self) -> usize {
        self.subscriptions.load(Ordering::Relaxed)
    }

    pub fn set_subscriptions(&self, count: usize, bytes: usize) {
        self.subscriptions.store(count, Ordering::Relaxed);
        self.subscription_bytes.store(bytes, Ordering::Relaxed);
    }

    /// The memory that this connection keeps alive, shared or not.
    pub fn weight(&self) -> usize {
        let committed = self.wire.lock().committed_bytes();
        committed + self.queue.lock().bytes() + self.requests.bytes() + self.subscription_bytes.load(Ordering::Relaxed)
    }

    /// Whether the socket has yet to take something.
    pub fn has_backlog(&self) -> bool {
        !self.wire.lock().is_idle()
    }

    /// Rises while the peer works through a backlog.
    pub fn backlog_progress(&self) -> u64 {
        self.wire.lock().recoveries
    }

    pub fn bytes_written(&self) -> u64 {
        self.wire.lock().bytes_written
    }

    /// The connection's task runs this until the outbox closes. It returns only if the socket breaks.
    pub async fn run(&self) -> io::Result<()> {
        let mut making = None;
        loop {
            // Also polled while the socket is full. Otherwise it would sit on a turn that other clients wait for.
            tokio::select! {
                biased;
                Some((rest, made)) = OptionFuture::from(making.as_mut()) => {
                    making = None;
                    self.take_made(rest, made);
                }
                deferred = self.write_up_to_deferred() => making = Some(Box::pin(deferred?.advance(self.encoding))),
            }
        }
    }

    async fn write_up_to_deferred(&self) -> io::Result<Deferred> {
        loop {
            match poll_fn(|cx| self.poll_drain(cx)).await? {
                Some(deferred) => return Ok(deferred),
                None => self.work.notified().await,
            }
        }
    }

    /// Writes until the queue is empty, or deferred work is next.
    fn poll_drain(&self, cx: &mut Context) -> Poll<io::Result<Option<Deferred>>> {
        let mut wire = self.wire.lock();
        loop {
            ready!(wire.poll_write(cx))?;
            let mut queue = self.queue.lock();
            while wire.has_room()
                && let Some(frame) = queue.pop_frame()
            {
                wire.commit(frame);
            }
            self.changes.notify_waiters();
            if wire.is_idle() {
                return Poll::Ready(Ok(queue.start_deferred()));
            }
        }
    }

    fn take_made(&self, rest: Deferred, made: Result<Vec<Frame>, Close>) {
        match made {
            Ok(frames) => {
                let mut wire = self.wire.lock();
                self.queue.lock().settle(Some(rest).filter(|rest| !rest.is_finished));
                frames.into_iter().for_each(|frame| wire.commit(frame));
            }
            // Its place stays taken, so nothing behind it goes out.
            Err(close) => self.close(close),
        }
    }

    /// Drops the backlog, finishes the frame under way, and sends the close frame.
    pub async fn finish(&self, close: Close) -> io::Result<()> {
        self.close(close);
        let mut backlog = std::mem::take(&mut *self.queue.lock());
        {
            let mut wire = self.wire.lock();
            wire.abandon();
            // An answer to a ping is still owed.
            if close == Close::NORMAL || close == Close::PROTOCOL_ERROR {
                backlog.take_urgent().for_each(|frame| wire.commit(frame));
            }
            wire.commit(Frame::sealed(close.frame()));
            wire.is_ending = true;
        }
        drop(backlog);
        loop {
            tokio::select! {
                outcome = poll_fn(|cx| self.wire.lock().poll_shutdown(cx)) => return outcome,
                () = self.work.notified() => {}
            }
        }
    }

    /// Whether the backlog is dropped, and only the frame under way stands before the close frame.
    pub fn is_ending(&self) -> bool {
        self.wire.lock().is_ending
    }

    /// Frees every frame now, though others may hold the outbox a little longer.
    pub fn release(&self) {
        self.close(Close::NORMAL);
        drop(std::mem::take(&mut *self.queue.lock()));
        let mut wire = self.wire.lock();
        let bytes_written = wire.bytes_written;
        *wire = Wire::new(tokio::io::sink(), self.encoding);
        wire.bytes_written = bytes_written;
        // The task may be waiting on the socket that this took away.
        self.work.notify_one();
    }
}
