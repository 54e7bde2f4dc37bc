//! Keeps one link's socket open.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tokio_rustls::rustls::ClientConfig;
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, connect_async_tls_with_config};
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{Message, Utf8Bytes};

use super::backoff::Backoff;
use super::incoming::Incoming;
use super::limits::RelayLimits;
use super::link::LinkId;
use super::table::Table;
use crate::fairness::{Budget, Share};
use crate::upstream::url::UpstreamUrl;

/// Several times the largest `l4Book` snapshot.
const MAX_MESSAGE_BYTES: usize = 128 << 20;
/// A larger message is read off the sockets' threads.
const MAX_QUICK_BYTES: usize = 512 << 10;
/// Hyperliquid closes a socket that has sent nothing for a minute.
const KEEP_ALIVE: Duration = Duration::from_secs(30);
const TICK: Duration = Duration::from_millis(250);
/// The rest of the messages' budget is kept for pings.
const REQUESTS_PERCENT: u64 = 70;
/// A socket that answers pings gets this many timeouts to answer a subscription.
const TIMEOUTS_TO_SUBSCRIBE: u32 = 6;

type Stream = WebSocketStream<MaybeTlsStream<TcpStream>>;

/// What the relay and its sockets share.
pub struct Shared {
    pub url: UpstreamUrl,
    pub tls: Arc<ClientConfig>,
    pub limits: RelayLimits,
    pub messages: Budget,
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
        let mut backoff = Backoff::default();
        loop {
            let Err(cause) = self.converse().await;
            let (cause, pause) = (self.relay.url.redact(&cause), backoff.next_pause());
            tracing::warn!("the upstream's socket failed, and is tried again in {} ms: {cause:?}", pause.as_millis());
            self.relay.table.lock().disconnected(self.link, &cause);
            sleep(pause).await;
            self.relay.table.lock().tidy();
        }
    }

    async fn converse(&self) -> Result<Infallible, String> {
        let Shared { url, tls, limits, messages, table } = &*self.relay;
        // Dialling is paid for too. Otherwise clients that come and go could have the upstream dialled without end.
        let pay = || messages.try_spend(table.lock().payer(self.link).as_deref(), 1, REQUESTS_PERCENT);
        while let Err(later) = pay() {
            tokio::time::sleep_until(later).await;
        }
        let limit = Some(MAX_MESSAGE_BYTES);
        let config = WebSocketConfig::default().max_message_size(limit).max_frame_size(limit);
        let connecting =
            connect_async_tls_with_config(&url.socket, Some(config), true, Some(Connector::Rustls(tls.clone())));
        let connected = timeout(limits.timeout, connecting).await.map_err(|_| "no handshake in time")?;
        let (output, input) = connected.map_err(|error| error.to_string())?.0.split();
        table.lock().connected(self.link);
        let heard_at = Mutex::new(Instant::now());
        tokio::select! {
            broken = self.read(input, &heard_at) => broken,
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
    ) -> Result<Infallible, String> {
        let Shared { limits, messages, table, .. } = &*self.relay;
        let mut send = async |text: String| match timeout(limits.timeout, output.send(Message::text(text))).await {
            Ok(sent) => sent.map_err(|error| error.to_string()),
            Err(_) => Err("it takes no more requests".into()),
        };
        let pay = |payer: Option<&Share>| messages.try_spend(payer, 1, REQUESTS_PERCENT).is_ok();
        let next_request = || table.lock().next_request(self.link, pay);
        let mut pinged_at = *heard_at.lock();
        loop {
            while let Some(request) = next_request() {
                send(request).await?;
            }
            let heard = *heard_at.lock();
            let is_unanswered = pinged_at > heard;
            if is_unanswered && pinged_at.elapsed() > limits.timeout {
                return Err("it answers no ping".into());
            }
            let is_due = heard.elapsed() > limits.timeout || pinged_at.elapsed() > KEEP_ALIVE;
            if is_due && !is_unanswered && messages.try_spend(None, 1, 100).is_ok() {
                pinged_at = Instant::now();
                send(r#"{"method":"ping"}"#.into()).await?;
            }
            if timeout(TICK, self.wake.notified()).await.is_err() {
                let mut table = table.lock();
                table.tidy();
                if table.oldest_request(self.link).is_some_and(|(age, _)| age > limits.timeout * TIMEOUTS_TO_SUBSCRIBE)
                {
                    return Err("it does not answer a subscription".into());
                }
            }
        }
    }
}
