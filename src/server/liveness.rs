//! Finds peers that are gone without a word.

use std::pin::pin;
use std::time::Duration;

use hypergate_channels::Frame;
use hypergate_websocket::{Close, Opcode};
use tokio::time::timeout;

use crate::delivery::Outbox;

pub struct Liveness<'a> {
    outbox: &'a Outbox,
    /// A silent peer is pinged after this, and closed after as long again.
    patience: Duration,
}

impl<'a> Liveness<'a> {
    pub fn new(outbox: &'a Outbox, idle_timeout: Duration) -> Self {
        Self { outbox, patience: idle_timeout / 2 }
    }

    /// Waits for something from the peer.
    pub async fn wait_for_peer<T>(&self, input: impl Future<Output = T>) -> Result<T, Close> {
        self.watch(input, || true).await
    }

    /// Waits for something of our own while the socket is not read. No pong could be seen then, so the peer counts as
    /// gone only if it also leaves a backlog untouched.
    pub async fn wait_unread<T>(&self, turn: impl Future<Output = T>) -> Result<T, Close> {
        self.watch(turn, || self.outbox.has_backlog()).await
    }

    async fn watch<T>(&self, awaited: impl Future<Output = T>, is_at_fault: impl Fn() -> bool) -> Result<T, Close> {
        let (mut awaited, mut progress_at_ping) = (pin!(awaited), None);
        loop {
            if let Ok(outcome) = timeout(self.patience, &mut awaited).await {
                return Ok(outcome);
            }
            // A slow reader gets to the ping late, but shows that it lives by taking its backlog.
            let progress = self.outbox.backlog_progress();
            if progress_at_ping.replace(progress) == Some(progress) && is_at_fault() {
                return Err(Close::INACTIVE);
            }
            self.outbox.send_urgent(Frame::control(Opcode::Ping, b""));
        }
    }
}
