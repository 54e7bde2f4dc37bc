//! All open WebSocket connections: whose they are, how many there may be, and how much memory they may hold together.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::usage::Report;
use crate::auth::{Key, Keys, Lapse};
use crate::fanout::{Outbox, memory};
use crate::ws::Close;

const CHECK_INTERVAL: Duration = Duration::from_millis(50);
const KEY_CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// A connection that holds less than this is no cause of a shortage.
const HARMLESS_BYTES: usize = 64 << 10;

#[derive(Clone, Default)]
pub struct Connections(Arc<Mutex<Inner>>);

#[derive(Default)]
struct Inner {
    count: usize,
    by_key_name: HashMap<String, usize>,
    /// By outbox id.
    open: HashMap<u64, (Arc<Key>, Arc<Outbox>)>,
    /// What the connections that have ended used.
    ended: Report,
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
        self.0.lock().open.values().map(|(_, outbox)| outbox.clone()).collect()
    }

    pub fn report(&self) -> Report {
        let inner = self.0.lock();
        let (mut report, open) = (inner.ended.clone(), inner.open.clone());
        drop(inner);
        open.values().for_each(|(key, outbox)| report.add_open(&key.name, outbox));
        report
    }

    /// Closes the connections of keys that no longer allow what they did. Never returns.
    ///
    /// It looks again and again, which also finds one that was admitted just as its key changed.
    pub async fn enforce(&self, keys: &Keys) {
        loop {
            tokio::time::sleep(KEY_CHECK_INTERVAL).await;
            let names: HashSet<String> = keys.names().into_iter().collect();
            let Inner { open, ended, by_key_name, .. } = &mut *self.0.lock();
            for (key, outbox) in open.values() {
                match keys.lapse(key) {
                    Some(Lapse::Revoked) => outbox.close(Close::KEY_REVOKED),
                    Some(Lapse::MadeReadOnly) => outbox.close(Close::KEY_MADE_READ_ONLY),
                    None => {}
                }
            }
            ended.by_key_name.retain(|name, _| names.contains(name) || by_key_name.contains_key(name));
        }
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
        self.connections.0.lock().open.insert(outbox.id(), (self.key.clone(), outbox.clone()));
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut inner = self.connections.0.lock();
        inner.count -= 1;
        if let Some((key, outbox)) = self.outbox_id.and_then(|id| inner.open.remove(&id)) {
            inner.ended.add_totals(&key.name, &outbox);
        }
        match inner.by_key_name.get_mut(&self.key.name) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(inner.by_key_name.remove(&self.key.name)),
        }
    }
}
