//! The sockets that have not upgraded. When there are too many, the key that has most loses its least active one.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::fairness::ShareId;

/// The key of a socket's last request. Sockets that have shown no key count as one more key.
type Owner = Option<ShareId>;

pub struct HttpSockets {
    max: usize,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    /// For each owner, its sockets by the tick of their last request.
    by_owner: HashMap<Owner, BTreeMap<u64, CancellationToken>>,
    count: usize,
    ticks: u64,
}

/// One socket, which each of its requests can see.
pub struct HttpSocket {
    pub peer: SocketAddr,
    /// Cancelling it drops the socket.
    pub evicted: CancellationToken,
    sockets: Arc<HttpSockets>,
    place: Mutex<(Owner, u64)>,
}

impl HttpSockets {
    pub fn new(max: usize) -> Arc<Self> {
        Arc::new(Self { max, table: Mutex::default() })
    }

    pub fn add(self: &Arc<Self>, peer: SocketAddr) -> Arc<HttpSocket> {
        let mut table = self.table.lock();
        if table.count >= self.max {
            let largest = table.by_owner.iter().max_by_key(|(_, sockets)| sockets.len());
            let oldest = largest.and_then(|(&owner, sockets)| Some((owner, *sockets.keys().next()?)));
            oldest.and_then(|place| table.remove(place)).inspect(CancellationToken::cancel);
        }
        let evicted = CancellationToken::new();
        let place = table.insert(None, evicted.clone());
        Arc::new(HttpSocket { peer, evicted, sockets: self.clone(), place: Mutex::new(place) })
    }
}

impl Table {
    fn insert(&mut self, owner: Owner, evicted: CancellationToken) -> (Owner, u64) {
        self.ticks += 1;
        self.count += 1;
        self.by_owner.entry(owner).or_default().insert(self.ticks, evicted);
        (owner, self.ticks)
    }

    fn remove(&mut self, (owner, tick): (Owner, u64)) -> Option<CancellationToken> {
        let sockets = self.by_owner.get_mut(&owner)?;
        let evicted = sockets.remove(&tick)?;
        if sockets.is_empty() {
            self.by_owner.remove(&owner);
        }
        self.count -= 1;
        Some(evicted)
    }
}

impl HttpSocket {
    /// Notes a request with this key.
    pub fn used_by(&self, key: ShareId) {
        let mut place = self.place.lock();
        let mut table = self.sockets.table.lock();
        if let Some(evicted) = table.remove(*place) {
            *place = table.insert(Some(key), evicted);
        }
    }
}

impl Drop for HttpSocket {
    fn drop(&mut self) {
        self.sockets.table.lock().remove(*self.place.get_mut());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fairness::Shares;

    #[test]
    fn the_key_with_most_sockets_loses_its_least_active_one() {
        let [a, b] = Shares::default().named(["a", "b"]).map(|share| share.id);
        let sockets = HttpSockets::new(4);
        let open = |key| {
            let socket = sockets.add(([127, 0, 0, 1], 1).into());
            socket.used_by(key);
            socket
        };
        let all = [a, b, b, b].map(open);
        all[1].used_by(b);
        let _fifth = open(a);
        assert_eq!(all.each_ref().map(|socket| socket.evicted.is_cancelled()), [false, false, true, false]);
        drop(all);
        assert_eq!(sockets.table.lock().count, 1);
    }
}
