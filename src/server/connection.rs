//! One WebSocket connection, from the upgrade to the close frame.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hypergate_channels::status::OnGap;
use hypergate_websocket::{Close, Encoding};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::timeout;

use super::connections::Permit;
use super::gateway::Gateway;
use super::posts::Posts;
use super::private::{self, Visitor};
use super::reading::Reading;
use super::session::{PublicIntake, Session};
use super::socket::Movable;
use crate::delivery::{Outbox, Subscriptions, pause};
use crate::entitlements::Filter;
use crate::usage::Tally;

/// How long a slow reader gets to reach the close frame.
const LINGER: Duration = Duration::from_secs(30);
/// Closing a socket with unread input resets it, which can cost the client the close frame.
const LAST_READ: Duration = Duration::from_secs(2);

/// A socket that has just become a WebSocket.
pub struct Upgraded<S> {
    pub socket: S,
    /// What the client sent after its request.
    pub unread: Bytes,
    pub encoding: Encoding,
    pub on_gap: OnGap,
    pub permit: Permit,
    /// Set on the private stream.
    pub visitor: Option<Visitor>,
}

/// Runs on a shard.
pub async fn serve<S: Movable>(upgraded: Upgraded<S>, mut subscriptions: Subscriptions, gateway: Arc<Gateway>) {
    let Upgraded { mut socket, unread, encoding, on_gap, mut permit, visitor } = upgraded;
    if let Err(error) = socket.move_here() {
        return tracing::warn!(%error, "cannot move a socket to its shard");
    }
    let (input, output) = tokio::io::split(socket);
    let mut input = std::io::Cursor::new(Vec::from(&unread[..])).chain(input);
    drop(unread);

    let key = permit.key.clone();
    let limits = gateway.limits.for_key(&key);
    let share = gateway.resources.shares.of(&key.name);
    let filter = key.entitlements.clone().map(|entitlements| Filter::new(entitlements, gateway.chain_time()));
    let outbox = Outbox::new(output, encoding, limits.max_queue_bytes, share.clone()).with_on_gap(on_gap);
    let outbox = Arc::new(outbox.with_accounting(filter, Tally::new(gateway.usage.meter(&key.name))));
    tracing::Span::current().record("id", outbox.id());
    tracing::debug!("a connection opened");
    let _registration = share.register(Arc::downgrade(&outbox) as _);
    permit.attach(&outbox);
    let catch_ups = subscriptions.attach(&outbox);

    let mut session = Session::new(gateway.clone(), key.clone(), outbox.clone(), subscriptions);
    let posts = Posts::new(gateway.clone(), key, outbox.clone());
    let workers = &gateway.resources.workers;
    let conversation = async {
        match visitor.map(|visitor| private::guard(visitor, posts.clone())) {
            None => {
                let (reading, changes) = Reading::new(&limits, &outbox, workers, encoding, PublicIntake(posts));
                converse(reading.run(&mut input), session.run(changes)).await
            }
            Some(Ok((intake, private))) => {
                let (reading, changes) = Reading::new(&limits, &outbox, workers, encoding, intake);
                Box::pin(converse(reading.run(&mut input), private.run(&mut session, changes))).await
            }
            Some(Err(close)) => Some(close),
        }
    };
    let close = tokio::select! {
        biased;
        close = outbox.closed() => Some(close),
        _ = outbox.run(&gateway.resources) => None,
        close = conversation => close,
        never = catch_ups.run(&outbox) => match never {},
    };

    let goodbye = async {
        if let Some(close) = close {
            if close.code > Close::GOING_AWAY.code {
                tracing::info!(key = share.name, code = close.code, "closing a connection: {}", close.reason);
            }
            say_goodbye(&outbox, &mut input, close).await;
        }
        outbox.release();
    };
    Box::pin(async { tokio::join!(biased; session.end(), goodbye) }).await;
    tracing::debug!(code = close.map(|close| close.code), "a connection ended");
}

async fn converse(reading: impl Future<Output = Option<Close>>, session: impl Future<Output = Close>) -> Option<Close> {
    tokio::select! {
        biased;
        close = reading => close,
        close = session => Some(close),
    }
}

async fn say_goodbye(outbox: &Outbox, input: &mut (impl AsyncRead + Unpin), close: Close) {
    let linger = if close == Close::INACTIVE { LAST_READ } else { LINGER };
    let finishing = async {
        if let Ok(Ok(())) = timeout(linger, outbox.finish(close)).await {
            // The kernel may still hold megabytes that a slow reader has to get through.
            let is_slow = close == Close::SLOW_READER || close == Close::OUT_OF_MEMORY;
            tokio::time::sleep(if is_slow && outbox.has_dropped_backlog() { LINGER } else { LAST_READ }).await;
        }
    };
    let discarding = async {
        let mut discarded = vec![0; 8 << 10];
        while input.read(&mut discarded).await.is_ok_and(|length| length > 0) {
            pause().await;
        }
    };
    tokio::select! {
        biased;
        () = finishing => {}
        () = discarding => {}
    }
}
