//! One WebSocket connection, from the upgrade to the close frame.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;

use super::Gateway;
use super::connections::Seat;
use super::posts::Posts;
use super::private::Visitor;
use super::reading::{PublicIntake, Reading};
use super::session::Session;
use crate::fanout::Outbox;
use crate::ws::{Close, Encoding};

/// How long a slow reader gets to reach the close frame.
const LINGER: Duration = Duration::from_secs(30);
/// Closing a socket with unread input resets it, which can cost the client the close frame.
const LAST_READ: Duration = Duration::from_secs(2);

pub async fn serve(
    socket: impl AsyncRead + AsyncWrite + Send + 'static,
    encoding: Encoding,
    mut seat: Seat,
    gateway: Arc<Gateway>,
    visitor: Option<Visitor>,
) {
    let (mut input, output) = tokio::io::split(socket);
    let limits = gateway.limits.for_key(&seat.key);
    let outbox = Arc::new(Outbox::new(output, encoding, limits.max_queue_bytes));
    seat.occupy(&outbox);
    let close = {
        let mut session = Session::new(gateway.clone(), seat.key.clone(), outbox.clone());
        let posts = Posts::new(gateway.clone(), seat.key.clone(), outbox.clone());
        let conversation = async {
            match visitor {
                None => {
                    let (reading, changes) = Reading::new(&limits, &outbox, encoding, PublicIntake(posts));
                    converse(reading.run(&mut input), session.run(changes)).await
                }
                Some(visitor) => match visitor.guard(posts, session) {
                    Ok((intake, session)) => {
                        let (reading, changes) = Reading::new(&limits, &outbox, encoding, intake);
                        Box::pin(converse(reading.run(&mut input), session.run(changes))).await
                    }
                    Err(close) => Some(close),
                },
            }
        };
        tokio::select! {
            biased;
            close = outbox.closed() => Some(close),
            _ = outbox.run() => None,
            close = conversation => close,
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
            tokio::time::sleep(if is_slow && outbox.is_ending() { LINGER } else { LAST_READ }).await;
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
