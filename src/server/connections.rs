//! All open WebSocket connections: whose they are, and how many there may be.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use hyper::StatusCode;
use hypergate_websocket::Close;
use jiff::Timestamp;
use parking_lot::Mutex;

use super::report::Report;
use crate::auth::Key;
use crate::delivery::Outbox;

const CHECK_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Default)]
pub struct Connections(Arc<Mutex<Inner>>);

#[derive(Default)]
struct Inner {
    count: usize,
    by_key_name: HashMap<String, usize>,
    /// By outbox id.
    open: HashMap<u64, Arc<Connection>>,
    /// What the connections that have ended used.
    ended: Report,
}

pub struct Connection {
    pub key: Arc<Key>,
    pub outbox: Arc<Outbox>,
    pub peer: Option<SocketAddr>,
    pub opened: Timestamp,
}

/// One connection's place, until it is dropped.
pub struct Permit {
    connections: Connections,
    pub key: Arc<Key>,
    pub peer: Option<SocketAddr>,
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
        Ok(Permit { connections: self.clone(), key, peer: None, outbox_id: None })
    }

    pub fn all(&self) -> Vec<Arc<Connection>> {
        self.0.lock().open.values().cloned().collect()
    }

    pub fn get(&self, id: u64) -> Option<Arc<Connection>> {
        self.0.lock().open.get(&id).cloned()
    }

    pub fn report(&self) -> Report {
        let inner = self.0.lock();
        let (mut report, open) = (inner.ended.clone(), inner.open.clone());
        drop(inner);
        open.values().for_each(|connection| report.add_open(&connection.key.name, &connection.outbox));
        report
    }

    /// Forgets the totals of names that are no key's, and have no connection.
    pub fn forget_others(&self, is_key: impl Fn(&str) -> bool) {
        let Inner { ended, by_key_name, .. } = &mut *self.0.lock();
        ended.by_key_name.retain(|name, _| by_key_name.contains_key(name) || is_key(name));
    }

    /// Returns when all have ended.
    pub async fn close_all(&self, close: Close) {
        while self.0.lock().count > 0 {
            self.all().iter().for_each(|connection| connection.outbox.close(close));
            tokio::time::sleep(CHECK_INTERVAL).await;
        }
    }
}

impl Permit {
    /// Makes the connection known to those who report on it, or may have to close it.
    pub fn attach(&mut self, outbox: &Arc<Outbox>) {
        self.outbox_id = Some(outbox.id());
        let connection =
            Connection { key: self.key.clone(), outbox: outbox.clone(), peer: self.peer, opened: Timestamp::now() };
        self.connections.0.lock().open.insert(outbox.id(), connection.into());
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut inner = self.connections.0.lock();
        inner.count -= 1;
        if let Some(connection) = self.outbox_id.and_then(|id| inner.open.remove(&id)) {
            inner.ended.add_totals(&connection.key.name, &connection.outbox);
        }
        match inner.by_key_name.get_mut(&self.key.name) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(inner.by_key_name.remove(&self.key.name)),
        }
    }
}
