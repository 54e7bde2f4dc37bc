//! Reads a connection's requests, within their limits. What cannot be served at once, it hands to the session.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::Limits;
use super::liveness::Liveness;
use super::posts::Posts;
use super::rate::Allowance;
use super::session::Change;
use crate::fanout::memory::Debit;
use crate::fanout::{Frame, Outbox};
use crate::protocol::{MAX_REQUEST_BYTES, Request, reply};
use crate::upstream::Failure;
use crate::ws::{Close, Encoding, Message, Opcode, Reader};

/// A client may send this many seconds' worth of requests at once.
const REQUEST_BURST: Duration = Duration::from_secs(5);
/// Each of these counts as one more request, since a kilobyte on the wire can inflate to a megabyte of work.
const LARGE_REQUEST_BYTES: usize = 4 << 10;
/// Requests that wait their turn, as during a recovery, take at most this. Then the socket is no longer read.
const MAX_WAITING_BYTES: usize = 16 << 20;
const REQUEST_OVERHEAD_BYTES: usize = 256;

/// A request's share of memory, until it is served.
pub struct Place {
    _permit: OwnedSemaphorePermit,
    _debit: Debit,
}

/// The part of a protocol that sorts requests as they arrive.
pub trait Intake {
    type Queued;

    /// Deals with a request at once, or gives it back to wait its turn.
    fn take(&self, text: &str) -> Result<Option<Self::Queued>, Close>;
}

/// Hyperliquid's protocol.
pub struct PublicIntake(pub Posts);

impl Intake for PublicIntake {
    type Queued = Result<Request, String>;

    fn take(&self, text: &str) -> Result<Option<Self::Queued>, Close> {
        let Self(posts) = self;
        match Request::parse(text) {
            Ok(Request::Ping) => posts.outbox.send_urgent(Frame::text(reply::PONG)),
            Ok(Request::Post(post)) => posts.start(post),
            Ok(Request::Subscribe(sent)) if posts.gateway.needs_signature(sent.as_sent()) => {
                return Ok(Some(Err(reply::unavailable(&sent, &Failure::Unsigned.to_string()))));
            }
            request => return Ok(Some(request)),
        }
        Ok(None)
    }
}

pub struct Reading<'a, I: Intake> {
    outbox: &'a Outbox,
    reader: Reader,
    liveness: Liveness<'a>,
    allowance: Allowance,
    request_cost: Duration,
    changes: mpsc::Sender<Change<I::Queued>>,
    intake: I,
    waiting_bytes: Arc<Semaphore>,
}

impl<'a, I: Intake> Reading<'a, I> {
    pub fn new(
        limits: &Limits,
        outbox: &'a Outbox,
        encoding: Encoding,
        intake: I,
    ) -> (Self, mpsc::Receiver<Change<I::Queued>>) {
        let (changes, receiver) = mpsc::channel(MAX_WAITING_BYTES / REQUEST_OVERHEAD_BYTES);
        let reading = Self {
            outbox,
            reader: Reader::new(encoding, MAX_REQUEST_BYTES),
            liveness: Liveness::new(outbox, limits.idle_timeout),
            allowance: Allowance::new(REQUEST_BURST),
            request_cost: Duration::from_secs(1) / limits.requests_per_second.max(1),
            changes,
            intake,
            waiting_bytes: Arc::new(Semaphore::new(MAX_WAITING_BYTES)),
        };
        (reading, receiver)
    }

    /// `None` if the peer is gone.
    pub async fn run(mut self, input: &mut (impl AsyncRead + Unpin)) -> Option<Close> {
        loop {
            let _pending = self.outbox.requests.charge(self.reader.pending_bytes());
            let outcome = match self.liveness.hear(input.read_buf(self.reader.input())).await {
                Ok(Ok(0) | Err(_)) => return None,
                Ok(Ok(_)) => self.take_messages().await,
                Err(close) => Err(close),
            };
            if let Err(close) = outcome {
                return Some(close);
            }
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
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }

    fn count(&mut self, requests: usize) -> Result<(), Close> {
        self.allowance.spend(self.request_cost * requests as u32).map_or(Ok(()), |_| Err(Close::TOO_MANY_REQUESTS))
    }

    async fn take_request(&mut self, text: String) -> Result<(), Close> {
        if text.len() >= LARGE_REQUEST_BYTES {
            self.count(text.len() / LARGE_REQUEST_BYTES)?;
            tokio::task::yield_now().await;
        }
        let Some(request) = self.intake.take(&text)?.map(Box::new) else { return Ok(()) };
        self.hand_on(request, text).await
    }

    async fn hand_on(&self, request: Box<I::Queued>, text: String) -> Result<(), Close> {
        let bytes = REQUEST_OVERHEAD_BYTES + Request::weight(&text);
        drop(text);
        let _debit = self.outbox.requests.charge(bytes);
        let permits = bytes.min(MAX_WAITING_BYTES) as u32;
        if let Ok(_permit) = self.liveness.hold_up(self.waiting_bytes.clone().acquire_many_owned(permits)).await? {
            // The permits leave room in the channel, and the session outlives this.
            let _ = self.changes.try_send(Change { request, _place: Place { _permit, _debit } });
        }
        Ok(())
    }
}
