//! All open WebSocket connections: whose they are, and how many there may be.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use hyper::StatusCode;
use hypergate_websocket::Close;
use parking_lot::Mutex;

use super::usage::Report;
use crate::auth::{Key, Keys, Lapse};
use crate::delivery::Outbox;
use crate::fairness::Shares;

const CHECK_INTERVAL: Duration = Duration::from_millis(50);
const KEY_CHECK_INTERVAL: Duration = Duration::from_millis(500);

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

/// One connection's place, until it is dropped.
pub struct Permit {
    connections: Connections,
    pub key: Arc<Key>,
    outbox_id: Option<u64>,
}

impl Connections {
    pub fn admit(&self, key: Arc<Key>, max_connections: usize) -> Result<Permit, (StatusCode, String)> {
        let mut inner = self.0.lock();
        if inner.by_key_name.get(&key.name).copied().unwrap_or(0) >= key.max_connections {
            let cause = format!("this key has its limit of {} connections", key.max_connections);
            return Err((StatusCode::TOO_MANY_REQUESTS, cause));
        }
        if inner.count >= max_connections {
            let cause = format!("the server has its limit of {max_connections} connections");
            return Err((StatusCode::SERVICE_UNAVAILABLE, cause));
        }
        inner.count += 1;
        *inner.by_key_name.entry(key.name.clone()).or_default() += 1;
        Ok(Permit { connections: self.clone(), key, outbox_id: None })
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
    pub async fn enforce(&self, keys: &Keys, shares: &Shares) {
        let mut checks = tokio::time::interval(KEY_CHECK_INTERVAL);
        loop {
            checks.tick().await;
            let names: HashSet<String> = keys.names().into_iter().collect();
            shares.set_keys(&names);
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
}

impl Permit {
    /// Makes the connection known to those who report on it, or may have to close it.
    pub fn attach(&mut self, outbox: &Arc<Outbox>) {
        self.outbox_id = Some(outbox.id());
        self.connections.0.lock().open.insert(outbox.id(), (self.key.clone(), outbox.clone()));
    }
}

impl Drop for Permit {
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
