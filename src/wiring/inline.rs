//! A gateway with no threads and no listener, for the simulation. Its caller decides what runs when.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use bytes::Bytes;
use hypergate_channels::status::OnGap;
use hypergate_core::Health;
use hypergate_sources::{Source, Waker};
use hypergate_websocket::Encoding;
use tokio::io::DuplexStream;
use tokio::runtime::Handle;

use super::backends::backends;
use super::gateway::{MAX_PAGE_BYTES, limits, readiness};
use super::keys::keys;
use crate::auth::Key;
use crate::config::ServeSettings;
use crate::delivery::{InlineShard, Shards};
use crate::engine::{Engine, EngineHandle, Next};
use crate::fairness::Resources;
use crate::server::connection::{self, Upgraded};
use crate::server::{Gateway, closed_reason};
use crate::usage::Ledger;

/// It needs a `LocalSet`, and `--no-auth`. It does not rebuild the time before its start.
pub struct InlineGateway {
    engine: Engine,
    handle: EngineHandle,
    shard: InlineShard,
    gateway: Arc<Gateway>,
    key: Arc<Key>,
}

impl InlineGateway {
    pub fn new(settings: &ServeSettings, source: Box<dyn Source>, waker: Waker) -> Result<Self> {
        let mut resources = Resources::new(usize::MAX, Handle::current());
        resources.workers.run_inline();
        resources.readers.run_inline();
        let resources = Arc::new(resources);
        let (engine, handle) = Engine::new(source, waker, MAX_PAGE_BYTES);
        handle.end_rebuild();
        let keys = keys(settings)?;
        let key = keys.find(None).ok().context("it needs --no-auth")?;
        let shard = InlineShard::new(resources.shares.of(&key.name), handle.clone(), resources.clone());
        let gateway = Gateway {
            past: None,
            engine: Some(handle.clone()),
            shards: Shards::start(0, None, &resources)?.into(),
            resources,
            backends: backends(&settings.upstream, &settings.node)?,
            private: None,
            keys,
            usage: Ledger::new(None),
            admin_token: None,
            limits: limits(settings, 0),
            readiness: readiness(&settings.limits),
            connections: Default::default(),
            tls: None,
            shutdown: Default::default(),
        };
        Ok(Self { engine, handle, shard, gateway: gateway.into(), key })
    }

    pub fn health(&self) -> Health {
        self.handle.health()
    }

    /// One turn of the book thread. Returns whether it has more to do.
    pub fn turn(&mut self, now: Instant) -> bool {
        self.engine.turn(now, &mut self.shard) == Next::Turn
    }

    /// Passes on at most `limit` of the book thread's publications and views. Returns whether there were any.
    pub fn dispatch(&mut self, limit: usize) -> bool {
        self.shard.dispatch(limit)
    }

    /// Serves a WebSocket whose handshake is over. Returns `None` where the handshake would have been refused.
    pub fn serve(&mut self, socket: DuplexStream, on_gap: OnGap) -> Option<()> {
        if closed_reason(&self.health()).is_some() {
            return None;
        }
        let permit = self.gateway.connections.admit(self.key.clone(), usize::MAX).ok()?;
        let upgraded =
            Upgraded { socket, unread: Bytes::new(), encoding: Encoding::Plain, on_gap, permit, visitor: None };
        self.shard.spawn(|subscriptions| connection::serve(upgraded, subscriptions, self.gateway.clone()));
        Some(())
    }
}
