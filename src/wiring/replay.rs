//! A gateway whose source is the archive, and whose clock is the replay's.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use hypergate_archive::{Archive, Replay, ReplayClients, ReplayClock};
use hypergate_sources::{Source, Waker};
use hypergate_websocket::Close;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use crate::config::PlaybackSettings;
use crate::delivery::Shards;
use crate::engine::{Engine, EngineHandle, Listener, Next};
use crate::server::Connections;

pub struct Player {
    clock: Arc<ReplayClock>,
    waker: Waker,
    runtime: Handle,
}

#[derive(Clone)]
pub struct Clients {
    pub connections: Connections,
    pub shards: Arc<Shards>,
    pub engine: EngineHandle,
}

impl ReplayClients for Clients {
    /// Blocks that ran beside the rebuild would give other candles and first messages in each run.
    fn is_ready(&self) -> bool {
        self.engine.is_rebuilt() && self.connections.all().iter().any(|open| open.outbox.roster.count() > 0)
    }

    /// A message is in a shard's hands or in an outbox, and may pass between the two while they are looked at.
    fn has_caught_up(&self) -> bool {
        let are_sent = || self.connections.all().iter().all(|open| open.outbox.is_sent() || open.outbox.is_closed());
        self.shards.are_idle() && are_sent() && self.shards.are_idle()
    }
}

impl Player {
    pub async fn open(archive: Archive, settings: PlaybackSettings, waker: &Waker) -> Result<(Self, Box<dyn Source>)> {
        let player = Self { clock: Arc::default(), waker: waker.clone(), runtime: Handle::current() };
        let (clock, waker, range) = (player.clock.clone(), waker.clone(), (settings.range.from, settings.range.to));
        let open = move || Replay::open(&archive, range, settings.speed, clock, waker);
        let replay = tokio::task::spawn_blocking(open).await??;
        let (after, through) = replay.range;
        tracing::info!("the blocks after {after}, up to {through}, play from one second after the first subscription");
        Ok((player, Box::new(replay)))
    }

    /// In place of [`Engine::run`]. After the last block it closes the clients, and then cancels `closing`.
    pub fn run(
        self,
        mut engine: Engine,
        mut listener: impl Listener,
        clients: Clients,
        closing: CancellationToken,
    ) -> Result<()> {
        let _ = self.clock.clients.set(Box::new(clients.clone()));
        engine.keep_order();
        let (began, mut outcome) = (Instant::now(), None);
        loop {
            // What the gateway does once in a while then falls on the same blocks in every run.
            match engine.turn(began + self.clock.played(), &mut listener) {
                Next::Turn => continue,
                Next::Sleep => self.waker.wait(self.clock.wait()),
                Next::Stop => return Ok(outcome.unwrap_or(Ok(()))?),
            }
            if outcome.is_none()
                && let Some(ended) = self.clock.take_outcome()
            {
                tracing::info!("the replay has ended");
                let close = if ended.is_ok() { Close::REPLAY_ENDED } else { Close::REPLAY_FAILED };
                let (connections, closing) = (clients.connections.clone(), closing.clone());
                self.runtime.spawn(async move {
                    connections.close_all(close).await;
                    closing.cancel();
                });
                outcome = Some(ended);
            }
        }
    }
}
