//! Keeps one link's socket open.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use hypergate_channels::status::CLOSE_ON_GAP;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::{MissedTickBehavior, interval, sleep, sleep_until, timeout};
use tokio_rustls::rustls::ClientConfig;
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, connect_async_tls_with_config};
use tungstenite::client::IntoClientRequest;
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{Message, Utf8Bytes};

use super::breaks::Failure;
use super::incoming::Incoming;
use super::limits::RelayLimits;
use super::link::LinkId;
use super::table::Table;
use crate::fairness::{Budget, Share};
use crate::upstream::backoff::Backoff;
use crate::upstream::url::UpstreamUrl;

/// Several times the largest `l4Book` snapshot.
const MAX_MESSAGE_BYTES: usize = 128 << 20;
/// A larger message is read off the sockets' threads.
const MAX_QUICK_BYTES: usize = 512 << 10;
/// Hyperliquid closes a socket that has sent nothing for a minute.
const KEEP_ALIVE: Duration = Duration::from_secs(30);
const TICK: Duration = Duration::from_millis(100);
/// The rest of the messages' budget is kept for pings.
const REQUESTS_PERCENT: u64 = 70;
/// The rest of the dials is kept for sockets that must be opened again.
const FIRST_DIALS_PERCENT: u64 = 70;
/// A socket that answers pings gets this many timeouts to answer a subscription.
const TIMEOUTS_TO_SUBSCRIBE: u32 = 6;

type Stream = WebSocketStream<MaybeTlsStream<TcpStream>>;

/// What the relay and its sockets share.
pub struct Shared {
    pub url: UpstreamUrl,
    pub tls: Arc<ClientConfig>,
    pub limits: RelayLimits,
    pub messages: Budget,
    pub dials: Option<Budget>,
    pub table: Mutex<Table>,
}

pub struct Socket {
    pub relay: Arc<Shared>,
    pub link: LinkId,
    /// Whether the link carries topics by their routes.
    pub is_shared: bool,
    pub wake: Arc<Notify>,
}

impl Socket {
    /// Never returns.
    pub async fn keep_open(self) {
        let (mut backoff, mut dials_percent) = (Backoff::default(), FIRST_DIALS_PERCENT);
        loop {
            self.pay_for_dial(std::mem::replace(&mut dials_percent, 100)).await;
            let Err(Failure { cause, is_drop }) = self.converse().await;
            let cause = self.relay.url.redact(&cause);
            // The upstream is well if a subscription was to blame, so the other topics need not wait long.
            if self.relay.table.lock().disconnected(self.link, Failure { cause: cause.clone(), is_drop }) {
                backoff = Backoff::default();
            }
            let pause = backoff.next_pause();
            tracing::warn!("the upstream's socket failed, and is tried again in {} ms: {cause:?}", pause.as_millis());
            sleep(pause).await;
            self.relay.table.lock().tidy();
        }
    }

    /// Otherwise clients that come and go could have the upstream dialled without end.
    async fn pay_for_dial(&self, dials_percent: u64) {
        let Shared { messages, dials, table, .. } = &*self.relay;
        let pay = |budget: &Budget, percent| budget.try_spend(table.lock().payer(self.link).as_deref(), 1, percent);
        while let Err(later) = pay(messages, REQUESTS_PERCENT) {
            sleep_until(later).await;
        }
        while let Some(Err(later)) = dials.as_ref().map(|dials| pay(dials, dials_percent)) {
            let cause = "its limit on new sockets is reached: see --upstream-max-connections";
            table.lock().disconnected(self.link, Failure::given_up(cause));
            sleep_until(later).await;
        }
    }

    async fn converse(&self) -> Result<Infallible, Failure> {
        let Shared { url, tls, limits, table, .. } = &*self.relay;
        let limit = Some(MAX_MESSAGE_BYTES);
        let config = WebSocketConfig::default().max_message_size(limit).max_frame_size(limit);
        let mut request = url.socket.clone().into_client_request().map_err(Failure::given_up)?;
        request.headers_mut().insert(CLOSE_ON_GAP, 1.into());
        let connecting =
            connect_async_tls_with_config(request, Some(config), true, Some(Connector::Rustls(tls.clone())));
        let connected =
            timeout(limits.timeout, connecting).await.map_err(|_| Failure::given_up("no handshake in time"))?;
        let (output, input) = connected.map_err(Failure::given_up)?.0.split();
        table.lock().connected(self.link);
        let heard_at = Mutex::new(Instant::now());
        tokio::select! {
            broken = self.read(input, &heard_at) => broken.map_err(Failure::dropped),
            broken = self.write(output, &heard_at) => broken,
        }
    }

    async fn read(&self, mut input: SplitStream<Stream>, heard_at: &Mutex<Instant>) -> Result<Infallible, String> {
        loop {
            let text = match input.next().await.ok_or("it was closed")?.map_err(|error| error.to_string())? {
                Message::Text(text) => text,
                Message::Binary(bytes) => Utf8Bytes::try_from(bytes).map_err(|_| "it sent bytes that are no text")?,
                Message::Close(Some(close)) => return Err(format!("it was closed with {}", close.code)),
                _ => continue,
            };
            *heard_at.lock() = Instant::now();
            let (is_quick, keeps_books) = (text.len() <= MAX_QUICK_BYTES, self.is_shared);
            let parse = move || Incoming::parse(&text, keeps_books);
            let parsed = if is_quick { Ok(parse()) } else { tokio::task::spawn_blocking(parse).await };
            let mut incoming = parsed.map_err(|error| error.to_string())?;
            if let Incoming::Error(text, _) = &mut incoming {
                *text = self.relay.url.redact(text);
            }
            self.relay.table.lock().receive(self.link, incoming)?;
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn write(
        &self,
        mut output: SplitSink<Stream, Message>,
        heard_at: &Mutex<Instant>,
    ) -> Result<Infallible, Failure> {
        let Shared { limits, messages, table, .. } = &*self.relay;
        let mut send = async |text: String| match timeout(limits.timeout, output.send(Message::text(text))).await {
            Ok(sent) => sent.map_err(Failure::dropped),
            Err(_) => Err(Failure::given_up("it takes no more requests")),
        };
        let pay = |payer: Option<&Share>| messages.try_spend(payer, 1, REQUESTS_PERCENT).is_ok();
        let next_request = || table.lock().next_request(self.link, pay);
        let (mut pinged_at, mut ticks) = (*heard_at.lock(), interval(TICK));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            while let Some(request) = next_request() {
                send(request).await?;
            }
            let heard = *heard_at.lock();
            let is_unanswered = pinged_at > heard;
            if is_unanswered && pinged_at.elapsed() > limits.timeout {
                return Err(Failure::given_up("it answers no ping"));
            }
            let is_due = heard.elapsed() > limits.timeout || pinged_at.elapsed() > KEEP_ALIVE;
            if is_due && !is_unanswered && messages.try_spend(None, 1, 100).is_ok() {
                pinged_at = Instant::now();
                send(r#"{"method":"ping"}"#.into()).await?;
            }
            tokio::select! {
                () = self.wake.notified() => {}
                _ = ticks.tick() => self.tick()?,
            }
        }
    }

    fn tick(&self) -> Result<(), Failure> {
        let mut table = self.relay.table.lock();
        table.tidy();
        table.stop_waiting(self.link);
        let patience = self.relay.limits.timeout * TIMEOUTS_TO_SUBSCRIBE;
        if table.oldest_request(self.link).is_some_and(|(age, _)| age > patience) {
            return Err(Failure::given_up("it does not answer a subscription"));
        }
        Ok(())
    }
}
