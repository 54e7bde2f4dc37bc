//! Reads a connection's requests, within their limits. What cannot be served at once, it hands to the session.

use std::sync::Arc;
use std::time::Duration;

use hypergate_channels::Frame;
use hypergate_channels::protocol::{MAX_REQUEST_BYTES, Request};
use hypergate_websocket::{Close, Encoding, Message, Opcode, Reader};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::limits::Limits;
use super::liveness::Liveness;
use crate::delivery::{ConnectionMemory, Outbox, pause};
use crate::fairness::{Allowance, Workers};

/// A client may send this many seconds' worth of requests at once.
const REQUEST_BURST: Duration = Duration::from_secs(5);
/// Each of these counts as one more request, since a kilobyte on the wire can inflate to a megabyte of work.
const LARGE_REQUEST_BYTES: usize = 4 << 10;
/// Requests that wait their turn, as during a recovery, take at most this. Then the socket is no longer read.
const MAX_WAITING_BYTES: usize = 16 << 20;
const REQUEST_OVERHEAD_BYTES: usize = 256;

/// A request that waits its turn, and holds its share of memory meanwhile.
pub struct Waiting<R> {
    pub request: Box<R>,
    _permit: OwnedSemaphorePermit,
    _memory: ConnectionMemory,
}

/// The part of a protocol that sorts requests as they arrive. For a large request it runs on a worker thread.
pub trait Intake: Send + Sync + 'static {
    type Queued: Send + 'static;

    /// Deals with a request at once, or gives it back to wait its turn.
    fn take(&self, text: &str) -> Result<Option<Self::Queued>, Close>;
}

pub struct Reading<'a, I: Intake> {
    outbox: &'a Outbox,
    workers: &'a Workers,
    reader: Reader,
    liveness: Liveness<'a>,
    allowance: Allowance,
    request_cost: Duration,
    changes: mpsc::Sender<Waiting<I::Queued>>,
    intake: Arc<I>,
    waiting_bytes: Arc<Semaphore>,
}

impl<'a, I: Intake> Reading<'a, I> {
    pub fn new(
        limits: &Limits,
        outbox: &'a Outbox,
        workers: &'a Workers,
        encoding: Encoding,
        intake: I,
    ) -> (Self, mpsc::Receiver<Waiting<I::Queued>>) {
        let (changes, receiver) = mpsc::channel(MAX_WAITING_BYTES / REQUEST_OVERHEAD_BYTES);
        let reading = Self {
            outbox,
            workers,
            reader: Reader::new(encoding, MAX_REQUEST_BYTES),
            liveness: Liveness::new(outbox, limits.idle_timeout),
            allowance: Allowance::new(REQUEST_BURST),
            request_cost: Duration::from_secs(1) / limits.requests_per_second.max(1),
            changes,
            intake: Arc::new(intake),
            waiting_bytes: Arc::new(Semaphore::new(MAX_WAITING_BYTES)),
        };
        (reading, receiver)
    }

    /// `None` if the peer is gone.
    pub async fn run(mut self, input: &mut (impl AsyncRead + Unpin)) -> Option<Close> {
        loop {
            let _pending = self.outbox.allocate(self.reader.pending_bytes());
            let outcome = match self.liveness.wait_for_peer(input.read_buf(self.reader.input())).await {
                Ok(Ok(0) | Err(_)) => return None,
                Ok(Ok(_)) => self.take_messages().await,
                Err(close) => Err(close),
            };
            if let Err(close) = outcome {
                return Some(close);
            }
            pause().await;
        }
    }

    async fn take_messages(&mut self) -> Result<(), Close> {
        while let Some(message) = self.reader.next_message()? {
            self.count(1)?;
            match message {
                Message::Text(text) => self.take_request(text).await?,
                Message::Binary(bytes) => self.take_request(String::from_utf8_lossy(&bytes).into_owned()).await?,
                Message::Ping(payload) => self.outbox.send_urgent(Frame::control(Opcode::Pong, &payload)),
                Message::Pong => {}
                Message::Close => return Err(Close::NORMAL),
            }
            pause().await;
        }
        Ok(())
    }

    fn count(&mut self, requests: usize) -> Result<(), Close> {
        self.allowance.spend(self.request_cost * requests as u32).map_or(Ok(()), |_| Err(Close::TOO_MANY_REQUESTS))
    }

    async fn take_request(&mut self, text: String) -> Result<(), Close> {
        self.count(text.len() / LARGE_REQUEST_BYTES)?;
        let (intake, length) = (self.intake.clone(), text.len());
        let take = move || {
            let queued = intake.take(&text)?;
            Ok(queued.map(|request| (Box::new(request), REQUEST_OVERHEAD_BYTES + Request::weight(&text))))
        };
        let unparsed = self.outbox.allocate(length);
        let Some((request, bytes)) = self.workers.run_sized(&self.outbox.share, length, take).await? else {
            return Ok(());
        };
        drop(unparsed);

        let _memory = self.outbox.allocate(bytes);
        let room = self.waiting_bytes.clone().acquire_many_owned(bytes.min(MAX_WAITING_BYTES) as u32);
        if let Ok(_permit) = self.liveness.wait_unread(room).await? {
            // The permits leave room in the channel, and the session outlives this.
            let _ = self.changes.try_send(Waiting { request, _permit, _memory });
        }
        Ok(())
    }
}
