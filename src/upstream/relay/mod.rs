//! Subscriptions that come from the upstream's WebSocket.
//!
//! Clients of one topic share a feed, which is one upstream subscription. Feeds share links, which are sockets, as far
//! as their messages can be told apart. One lock guards the table of both, and nothing waits while it is held.

mod backoff;
mod feed;
mod incoming;
mod keeper;
mod kinds;
mod link;
mod socket;
mod table;
mod topic;
mod traffic;

use std::sync::Arc;
use std::time::Duration;

pub use keeper::without_height;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_rustls::rustls::ClientConfig;
use tokio_util::sync::CancellationToken;
pub use topic::RelayTopic;

use self::link::{Link, LinkId};
use self::socket::Socket;
use self::table::Table;
use super::audience;
use super::budget::{Budget, MINUTE};
use super::listener::{Listener, Membership, Rejection};
use super::url::UpstreamUrl;
use crate::domain::Address;
use crate::http::tls_config;
use crate::metrics::Scrape;

#[derive(Clone, Copy)]
pub struct RelayLimits {
    pub connections: usize,
    pub subscriptions: usize,
    pub users: usize,
    pub messages_per_minute: u32,
    pub timeout: Duration,
}

/// Dropping it closes its sockets.
pub struct Relay(Arc<Shared>);

struct Shared {
    url: UpstreamUrl,
    tls: Arc<ClientConfig>,
    limits: RelayLimits,
    messages: Budget,
    table: Mutex<Table>,
}

impl Relay {
    /// It opens no socket until one is needed.
    pub fn new(url: UpstreamUrl, limits: RelayLimits) -> Self {
        let tls = Arc::new(tls_config(url.socket.scheme_str() == Some("wss")));
        let messages = Budget::new(limits.messages_per_minute, MINUTE);
        Self(Arc::new(Shared { url, tls, limits, messages, table: Mutex::default() }))
    }

    /// Keeps a socket open from now on, for [`unready_reason`](Self::unready_reason) to go by.
    pub fn stay_connected(&self) {
        let mut table = self.0.table.lock();
        table.anchor = Some(table.open_link(Vec::new(), true, &|id, users, is_shared| self.open(id, users, is_shared)));
    }

    pub fn unready_reason(&self) -> Option<String> {
        let table = self.0.table.lock();
        let (_, cause) = table.links.get(&table.anchor?)?.down.as_ref()?;
        Some(format!("the upstream cannot be reached: {cause}"))
    }

    /// Returns once the listener has its acknowledgement, which waits for the upstream's.
    pub async fn join(&self, topic: &RelayTopic, listener: Listener) -> Result<Membership, Rejection> {
        let (Shared { table, limits, .. }, name) = (&*self.0, listener.name());
        let verdict =
            table.lock().join(topic, listener, limits, &|id, users, is_shared| self.open(id, users, is_shared))?;
        let (shared, left) = (self.0.clone(), topic.clone());
        let membership = Membership::new(move || shared.table.lock().leave(&left, name));
        audience::hear(verdict, limits.timeout, || table.lock().give_up(topic, name)).await.map(|()| membership)
    }

    fn open(&self, link: LinkId, users: Vec<Address>, is_shared: bool) -> Link {
        let (stop, wake) = (CancellationToken::new(), Arc::new(Notify::new()));
        let socket = Socket { relay: self.0.clone(), link, is_shared, wake: wake.clone() };
        tokio::spawn(stop.clone().run_until_cancelled_owned(socket.keep_open()));
        Link::new(users, is_shared, wake, stop.drop_guard())
    }

    pub fn report(&self, scrape: &mut Scrape) {
        let table = self.0.table.lock();
        let down = table.links.values().filter(|link| link.down.is_some()).count();
        let sockets = [("up", (table.links.len() - down) as u64), ("down", down as u64)];
        scrape.gauges("upstream_sockets", "Sockets to the upstream", "state", sockets);
        scrape.gauge("upstream_subscriptions", "Subscriptions at the upstream", table.feeds.len() as u32);
        scrape.counter("upstream_disconnections", "Sockets to the upstream that broke", table.disconnections);
        scrape.counter("upstream_doubts", "Relayed books that needed a new snapshot", table.doubts);
        scrape.counter("upstream_holes", "Relayed streams whose clients were closed over a hole", table.holes);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        *self.0.table.lock() = Table::default();
    }
}
