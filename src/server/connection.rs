//! One WebSocket connection, from the upgrade to the close frame.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;

use super::Gateway;
use super::connections::Seat;
use super::posts::Posts;
use super::rate::Allowance;
use super::session::{Change, Session};
use crate::fanout::{Frame, Outbox};
use crate::protocol::{MAX_REQUEST_BYTES, Request, reply};
use crate::ws::{Close, Encoding, Message, Opcode, Reader};

/// A client may send this many seconds' worth of requests at once.
const REQUEST_BURST: Duration = Duration::from_secs(5);
/// Requests that wait their turn, as during a recovery, take at most this. Then the socket is no longer read.
const MAX_WAITING_BYTES: usize = 2 * MAX_REQUEST_BYTES;
const REQUEST_OVERHEAD_BYTES: usize = 256;
/// How long a slow reader gets to reach the close frame.
const LINGER: Duration = Duration::from_secs(30);
/// Closing a socket with unread input resets it, which can cost the client the close frame.
const LAST_READ: Duration = Duration::from_secs(2);

pub async fn serve(
    socket: impl AsyncRead + AsyncWrite + Send + 'static,
    encoding: Encoding,
    mut seat: Seat,
    gateway: Arc<Gateway>,
) {
    let (mut input, output) = tokio::io::split(socket);
    let outbox = Arc::new(Outbox::new(output, encoding, gateway.limits.max_queue_bytes));
    seat.occupy(&outbox);
    let close = {
        let (sender, receiver) = mpsc::channel(MAX_WAITING_BYTES / REQUEST_OVERHEAD_BYTES);
        let mut session = Session::new(gateway.clone(), seat.key.clone(), outbox.clone());
        let posts = Posts::new(gateway.clone(), seat.key.clone(), outbox.clone());
        let reading = Reading::new(&gateway, &outbox, encoding, sender, posts);
        tokio::select! {
            biased;
            close = outbox.closed() => Some(close),
            _ = outbox.run() => None,
            close = reading.run(&mut input) => close,
            close = session.run(receiver) => Some(close),
        }
    };
    if let Some(close) = close {
        if close.code > Close::GOING_AWAY.code {
            tracing::info!(key = seat.key.name, code = close.code, "closing a connection: {}", close.reason);
        }
        say_goodbye(&outbox, &mut input, close).await;
    }
    outbox.release();
}

async fn say_goodbye(outbox: &Outbox, input: &mut (impl AsyncRead + Unpin), close: Close) {
    let linger = if close == Close::INACTIVE { LAST_READ } else { LINGER };
    let finishing = async {
        if let Ok(Ok(())) = timeout(linger, outbox.finish(close)).await {
            tokio::time::sleep(if close == Close::SLOW_READER { LINGER } else { LAST_READ }).await;
        }
    };
    let discarding = async {
        let _ = tokio::io::copy(input, &mut tokio::io::sink()).await;
    };
    tokio::select! {
        biased;
        () = finishing => {}
        () = discarding => {}
    }
}

/// Reads requests. It answers pings, starts posts, and hands the rest to the session.
struct Reading<'a> {
    gateway: &'a Gateway,
    outbox: &'a Outbox,
    reader: Reader,
    allowance: Allowance,
    changes: mpsc::Sender<Change>,
    posts: Posts,
    waiting_bytes: Arc<Semaphore>,
}

impl<'a> Reading<'a> {
    fn new(
        gateway: &'a Gateway,
        outbox: &'a Outbox,
        encoding: Encoding,
        changes: mpsc::Sender<Change>,
        posts: Posts,
    ) -> Self {
        let (reader, allowance) = (Reader::new(encoding, MAX_REQUEST_BYTES), Allowance::new(REQUEST_BURST));
        Self {
            gateway,
            outbox,
            reader,
            allowance,
            changes,
            posts,
            waiting_bytes: Arc::new(Semaphore::new(MAX_WAITING_BYTES)),
        }
    }

    /// `None` if the peer is gone.
    async fn run(mut self, input: &mut (impl AsyncRead + Unpin)) -> Option<Close> {
        let (mut was_pinged, mut progress) = (false, 0);
        loop {
            match timeout(self.gateway.limits.idle_timeout / 2, input.read_buf(self.reader.input())).await {
                Ok(Ok(0) | Err(_)) => return None,
                Ok(Ok(_)) => was_pinged = false,
                Err(_) => {
                    // A slow reader gets to the ping late, but shows that it lives by taking its backlog.
                    let before = std::mem::replace(&mut progress, self.outbox.backlog_progress());
                    if std::mem::replace(&mut was_pinged, true) && before == progress {
                        return Some(Close::INACTIVE);
                    }
                    self.outbox.send_urgent(Frame::control(Opcode::Ping, b""));
                }
            }
            if let Err(close) = self.take_messages().await {
                return Some(close);
            }
        }
    }

    async fn take_messages(&mut self) -> Result<(), Close> {
        while let Some(message) = self.reader.next_message()? {
            if self.allowance.spend(Duration::from_secs(1) / self.gateway.limits.requests_per_second.max(1)).is_some() {
                return Err(Close::TOO_MANY_REQUESTS);
            }
            match message {
                Message::Text(text) => self.take_request(&text).await,
                Message::Binary(bytes) => self.take_request(&String::from_utf8_lossy(&bytes)).await,
                Message::Ping(payload) => self.outbox.send_urgent(Frame::control(Opcode::Pong, &payload)),
                Message::Pong => {}
                Message::Close => return Err(Close::NORMAL),
            }
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }

    async fn take_request(&self, text: &str) {
        let request = match Request::parse(text) {
            Ok(Request::Ping) => return self.outbox.send_urgent(Frame::text(reply::PONG)),
            Ok(Request::Post(post)) => return self.posts.start(post),
            request => request,
        };
        let bytes = (text.len() + REQUEST_OVERHEAD_BYTES).min(MAX_WAITING_BYTES) as u32;
        if let Ok(place) = self.waiting_bytes.clone().acquire_many_owned(bytes).await {
            let _ = self.changes.send(Change { request: Box::new(request), _place: place }).await;
        }
    }
}
