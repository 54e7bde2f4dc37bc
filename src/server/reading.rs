//! Reads a connection's requests, within their limits. It answers pings, starts posts, and hands the rest to the session.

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

pub struct Reading<'a> {
    outbox: &'a Outbox,
    reader: Reader,
    liveness: Liveness<'a>,
    allowance: Allowance,
    request_cost: Duration,
    changes: mpsc::Sender<Change>,
    posts: Posts,
    waiting_bytes: Arc<Semaphore>,
}

impl<'a> Reading<'a> {
    pub fn new(
        limits: &Limits,
        outbox: &'a Outbox,
        encoding: Encoding,
        posts: Posts,
    ) -> (Self, mpsc::Receiver<Change>) {
        let (changes, receiver) = mpsc::channel(MAX_WAITING_BYTES / REQUEST_OVERHEAD_BYTES);
        let reading = Self {
            outbox,
            reader: Reader::new(encoding, MAX_REQUEST_BYTES),
            liveness: Liveness::new(outbox, limits.idle_timeout),
            allowance: Allowance::new(REQUEST_BURST),
            request_cost: Duration::from_secs(1) / limits.requests_per_second.max(1),
            changes,
            posts,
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
        match Request::parse(&text) {
            Ok(Request::Ping) => self.outbox.send_urgent(Frame::text(reply::PONG)),
            Ok(Request::Post(post)) => self.posts.start(post),
            request => return self.hand_on(Box::new(request), text).await,
        }
        Ok(())
    }

    async fn hand_on(&self, request: Box<Result<Request, String>>, text: String) -> Result<(), Close> {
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
