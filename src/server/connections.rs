//! All open WebSocket connections: how many there may be, and how much memory they may hold together.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::auth::Key;
use crate::fanout::{Outbox, memory};
use crate::ws::Close;

const CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// A connection that holds less than this is no cause of a shortage.
const HARMLESS_BYTES: usize = 64 << 10;

#[derive(Clone, Default)]
pub struct Connections(Arc<Mutex<Inner>>);

#[derive(Default)]
struct Inner {
    count: usize,
    by_key_name: HashMap<String, usize>,
    outboxes: HashMap<u64, Arc<Outbox>>,
}

#[derive(Debug, thiserror::Error)]
pub enum Full {
    #[error("this key has its limit of {0} connections")]
    Key(usize),
    #[error("the server has its limit of {0} connections")]
    Server(usize),
}

/// One connection's place, until it is dropped.
pub struct Seat {
    connections: Connections,
    pub key: Arc<Key>,
    outbox_id: Option<u64>,
}

impl Connections {
    pub fn admit(&self, key: Arc<Key>, max_connections: usize) -> Result<Seat, Full> {
        let mut inner = self.0.lock();
        if inner.by_key_name.get(&key.name).copied().unwrap_or(0) >= key.max_connections {
            return Err(Full::Key(key.max_connections));
        }
        if inner.count >= max_connections {
            return Err(Full::Server(max_connections));
        }
        inner.count += 1;
        *inner.by_key_name.entry(key.name.clone()).or_default() += 1;
        Ok(Seat { connections: self.clone(), key, outbox_id: None })
    }

    fn outboxes(&self) -> Vec<Arc<Outbox>> {
        self.0.lock().outboxes.values().cloned().collect()
    }

    /// Returns when all have ended.
    pub async fn close_all(&self, close: Close) {
        while self.0.lock().count > 0 {
            self.outboxes().iter().for_each(|outbox| outbox.close(close));
            tokio::time::sleep(CHECK_INTERVAL).await;
        }
    }

    /// Closes the connections with the largest backlogs whenever all together hold too much. Never returns.
    pub async fn bound_memory(&self, max_bytes: usize) {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let Some(mut excess) = memory::held().checked_sub(max_bytes) else { continue };
            let mut weighed: Vec<_> = self.outboxes().into_iter().map(|outbox| (outbox.weight(), outbox)).collect();
            // Those already closing come first, as they are about to free what they hold.
            weighed.sort_by_key(|(weight, outbox)| Reverse((outbox.is_closed(), *weight)));
            for (weight, outbox) in weighed.into_iter().filter(|&(weight, _)| weight > HARMLESS_BYTES) {
                // Giving up the socket costs the client its close frame, so dropping the backlog is tried first.
                if outbox.is_ending() {
                    outbox.release()
                } else {
                    outbox.close(Close::OUT_OF_MEMORY)
                }
                let Some(rest) = excess.checked_sub(weight) else { break };
                excess = rest;
            }
        }
    }
}

impl Seat {
    pub fn occupy(&mut self, outbox: &Arc<Outbox>) {
        self.outbox_id = Some(outbox.id());
        self.connections.0.lock().outboxes.insert(outbox.id(), outbox.clone());
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut inner = self.connections.0.lock();
        inner.count -= 1;
        self.outbox_id.map(|id| inner.outboxes.remove(&id));
        match inner.by_key_name.get_mut(&self.key.name) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(inner.by_key_name.remove(&self.key.name)),
        }
    }
}
