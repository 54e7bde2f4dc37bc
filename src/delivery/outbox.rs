//! One connection's way out.
//!
//! While a client keeps up, its tenant writes the socket directly. Whatever the socket does not take at once is queued,
//! and the connection's own task writes it. Other threads only ever queue.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use futures_util::future::OptionFuture;
use hypergate_channels::memory::{Charge, Owned, Owner};
use hypergate_channels::status::OnGap;
use hypergate_channels::{Deferred, Frame};
use hypergate_websocket::{Close, Encoding};
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use tokio::sync::Notify;

use super::queue::{Entry, Held, Queue};
use super::roster::Roster;
use super::scheduler::pause;
use super::wire::Wire;
use crate::entitlements::Filter;
use crate::fairness::{Holder, Resources, Share, Workers};
use crate::usage::Tally;

/// How much one turn of deferred work makes. A long replay then holds little memory, and shares the workers.
const BYTES_PER_TURN: usize = 1 << 20;
/// A client gets no more requests served while this many snapshots wait for it.
const MAX_DEFERRED: usize = 4;

static NEXT_ID: AtomicU64 = AtomicU64::new(1);

pub struct Outbox {
    id: u64,
    encoding: Encoding,
    max_bytes: usize,
    pub share: Arc<Share>,
    pub on_gap: OnGap,
    /// Whether the connection has `feedStatus`, and so can be told of gaps.
    has_status: AtomicBool,
    /// Taken before `queue`.
    wire: Mutex<Wire>,
    queue: Mutex<Queue>,
    close: OnceLock<Close>,
    pub roster: Roster,
    /// The connection's subscriptions, and its requests that are not served yet.
    own_memory: Owner,
    work: Notify,
    /// Told of progress and of closing.
    changes: Notify,
}

/// Memory that one connection keeps alive, other than its messages.
pub struct ConnectionMemory {
    _of_key: Owned,
    _of_connection: Charge,
}

/// What is left of some deferred work after a turn, and the frames that the turn made.
type Made = (Option<Deferred>, Vec<Frame>);

impl Outbox {
    pub fn new(
        socket: impl AsyncWrite + Send + 'static,
        encoding: Encoding,
        max_bytes: usize,
        share: Arc<Share>,
    ) -> Self {
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            encoding,
            max_bytes,
            share,
            on_gap: OnGap::default(),
            has_status: AtomicBool::new(false),
            wire: Mutex::new(Wire::new(socket, encoding)),
            queue: Mutex::default(),
            close: OnceLock::new(),
            roster: Roster::default(),
            own_memory: Owner::default(),
            work: Notify::new(),
            changes: Notify::new(),
        }
    }

    pub fn with_on_gap(self, on_gap: OnGap) -> Self {
        Self { on_gap, ..self }
    }

    /// From here on, each message is cut down to what the key may have, and counted when it is written.
    pub fn with_accounting(mut self, filter: Option<Filter>, tally: Tally) -> Self {
        let wire = self.wire.get_mut();
        (wire.filter, wire.tally) = (filter, Some(tally));
        self
    }

    /// Unique in the process.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Counts until it is dropped.
    pub fn allocate(&self, bytes: usize) -> ConnectionMemory {
        ConnectionMemory { _of_key: self.share.memory.allocate(bytes), _of_connection: self.own_memory.charge(bytes) }
    }

    pub fn send(&self, frame: Frame) {
        self.enqueue([Entry::Stream(frame)]);
    }

    /// Ahead of everything that is queued.
    pub fn send_urgent(&self, frame: Frame) {
        self.change_queue(|queue| queue.push_urgent(frame, &self.share.memory));
    }

    /// Leaves the writing to the connection's task.
    pub fn enqueue(&self, entries: impl IntoIterator<Item = Entry>) {
        self.change_queue(|queue| entries.into_iter().for_each(|entry| queue.push(entry, &self.share.memory)));
    }

    /// Makes one write on this thread, or compresses a piece for it, and never waits. If the socket took it all, the
    /// entries that did not fit into it are left for another call. Otherwise they are queued.
    pub(super) fn write_through(&self, entries: &mut VecDeque<Entry>) {
        let mut wire = self.wire.lock();
        if !wire.is_idle() || !self.is_clear() {
            return self.enqueue(entries.drain(..));
        }
        if let Some(Entry::Stream(frame) | Entry::Latest(_, frame)) = entries.front()
            && wire.deflate_ahead(frame)
        {
            return;
        }
        wire.reserve(entries.len());
        let is_frame = |entry: &mut Entry| !matches!(entry, Entry::Deferred(_));
        while wire.has_room()
            && let Some(Entry::Stream(frame) | Entry::Latest(_, frame)) = entries.pop_front_if(is_frame)
        {
            wire.commit(Held { frame, hold: None });
        }
        // The outcome can be ignored: the task is woken for whatever is left, and meets the same full or broken socket.
        let _ = wire.poll_write_some(&mut Context::from_waker(Waker::noop()));
        if !wire.is_idle() || entries.front_mut().is_some_and(|next| !is_frame(next)) {
            wire.hold_all(&self.share.memory);
            self.enqueue(entries.drain(..));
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

    /// Waits until no more than this is queued.
    pub(super) async fn drained(&self, bytes: usize) {
        self.wait_for(|| (self.queue.lock().bytes() <= bytes).then_some(())).await;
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

    pub fn has_status(&self) -> bool {
        self.has_status.load(Ordering::Relaxed)
    }

    pub fn set_has_status(&self, has_status: bool) {
        self.has_status.store(has_status, Ordering::Relaxed);
    }

    /// Whether the socket has yet to take something.
    pub fn has_backlog(&self) -> bool {
        !self.wire.lock().is_idle()
    }

    /// Whether the socket has taken all that was queued.
    pub fn is_sent(&self) -> bool {
        let is_empty = self.queue.lock().is_empty();
        is_empty && !self.has_backlog()
    }

    /// Rises while the peer works through a backlog.
    pub fn backlog_progress(&self) -> u64 {
        self.wire.lock().recoveries
    }

    /// How long messages have been waiting for the socket, with no break.
    pub fn lag(&self) -> Duration {
        self.wire.lock().behind_since.map(|since| since.elapsed()).unwrap_or_default()
    }

    pub fn queued_bytes(&self) -> usize {
        let committed = self.wire.lock().committed_bytes();
        committed + self.queue.lock().bytes()
    }

    pub fn bytes_written(&self) -> u64 {
        self.wire.lock().bytes_written
    }

    /// The connection's task runs this until the outbox closes. It returns only if the socket breaks.
    pub async fn run(&self, resources: &Resources) -> io::Result<()> {
        let mut making = None;
        loop {
            // The work is also polled while the socket is full. Otherwise it would sit on a turn that others wait for.
            tokio::select! {
                biased;
                Some(made) = OptionFuture::from(making.as_mut()) => {
                    making = None;
                    self.take_made(made);
                }
                deferred = self.write_up_to_deferred() => making = Some(Box::pin(self.advance(deferred?, resources))),
            }
        }
    }

    async fn write_up_to_deferred(&self) -> io::Result<Deferred> {
        loop {
            while self.has_backlog() {
                poll_fn(|cx| self.wire.lock().poll_write_some(cx)).await?;
                pause().await;
            }
            if self.commit_queued() {
                continue;
            }
            let deferred = self.queue.lock().start_deferred();
            match deferred {
                Some(deferred) => return Ok(deferred),
                None => self.work.notified().await,
            }
        }
    }

    /// Returns whether there is something to write.
    fn commit_queued(&self) -> bool {
        let mut wire = self.wire.lock();
        let mut queue = self.queue.lock();
        while wire.has_room()
            && let Some(held) = queue.pop_frame()
        {
            wire.commit(held);
        }
        self.changes.notify_waiters();
        if wire.is_idle() && queue.is_empty() {
            wire.behind_since = None;
        }
        !wire.is_idle()
    }

    /// `None` if there is no memory for it.
    async fn advance(&self, deferred: Deferred, resources: &Resources) -> Option<Made> {
        resources.run_with_memory(&resources.workers, &self.share, deferred, Deferred::needs, make_some).await
    }

    fn take_made(&self, made: Option<Made>) {
        // Its place stays taken, so nothing behind it goes out.
        let Some((rest, frames)) = made else { return self.close(Close::OUT_OF_MEMORY) };
        let mut wire = self.wire.lock();
        self.queue.lock().settle(rest);
        frames.into_iter().for_each(|frame| wire.commit(Held::new(frame, &self.share.memory)));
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
                backlog.take_urgent().for_each(|held| wire.commit(held));
            }
            wire.commit(Held { frame: Frame::sealed(close.frame()), hold: None });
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
    pub fn has_dropped_backlog(&self) -> bool {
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

impl Holder for Outbox {
    fn held_bytes(&self) -> usize {
        self.queued_bytes() + self.own_memory.bytes()
    }

    fn is_ending(&self) -> bool {
        self.is_closed()
    }

    /// Giving up the socket costs the client its close frame, so dropping the backlog is tried first.
    fn give_way(&self) {
        if self.has_dropped_backlog() { self.release() } else { self.close(Close::OUT_OF_MEMORY) }
    }
}

/// Runs one turn of deferred work.
fn make_some(mut deferred: Deferred) -> Made {
    let began = Instant::now();
    let mut frames = Vec::new();
    let mut bytes = 0;
    while bytes < BYTES_PER_TURN && began.elapsed() < Workers::TURN {
        let Some(frame) = deferred.next() else {
            // It keeps its place until its last frames are written, so that a client who joins meanwhile shares them.
            return ((!frames.is_empty()).then_some(deferred), frames);
        };
        bytes += frame.weight();
        frames.push(frame);
    }
    (Some(deferred), frames)
}
