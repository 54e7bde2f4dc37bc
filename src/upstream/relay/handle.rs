use std::sync::{Arc, Weak};

use hypergate_channels::Error as ChannelError;
use hypergate_channels::status::STATUS_INTERVAL;
use hypergate_core::{Address, Coin};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::limits::RelayLimits;
use super::link::{Link, LinkId};
use super::socket::{Shared, Socket};
use super::table::Table;
use super::topic::RelayTopic;
use crate::fairness::{Budget, MINUTE};
use crate::http::tls_config;
use crate::metrics::Scrape;
use crate::upstream::audience::await_verdict;
use crate::upstream::directory::{ALL_DEXS, Directory, Listing};
use crate::upstream::recipient::{Membership, Recipient};
use crate::upstream::url::UpstreamUrl;

/// Dropping it closes its sockets.
pub struct Relay {
    shared: Arc<Shared>,
    directory: Arc<Directory>,
}

impl Relay {
    /// It opens no socket until one is needed.
    pub fn new(limits: RelayLimits, url: UpstreamUrl, directory: Arc<Directory>) -> Self {
        let tls = Arc::new(tls_config(url.socket.scheme_str() == Some("wss")));
        let messages = Budget::new(limits.messages_per_minute, MINUTE);
        let dials = limits.dials_per_minute.map(|dials| Budget::new(dials, MINUTE));
        let table = Mutex::new(Table::new(url.kind));
        Self { shared: Arc::new(Shared { url, tls, limits, messages, dials, table }), directory }
    }

    pub fn max_sockets(&self) -> usize {
        self.shared.limits.connections
    }

    /// Keeps a socket open from now on, for [`unready_reason`](Self::unready_reason) to go by.
    pub fn stay_connected(&self) {
        let mut table = self.shared.table.lock();
        table.anchor = Some(table.open_link(Vec::new(), true, &|id, users, is_shared| self.open(id, users, is_shared)));
        tokio::spawn(repeat_status(Arc::downgrade(&self.shared)));
    }

    pub fn unready_reason(&self) -> Option<String> {
        self.shared.table.lock().unready_reason()
    }

    /// For `feedStatus`, once the relay [stays connected](Self::stay_connected).
    pub fn join_status(&self, recipient: Recipient) -> Membership {
        let (shared, subscriber) = (self.shared.clone(), recipient.subscriber());
        shared.table.lock().join_status(recipient);
        Membership::new(move || shared.table.lock().status_audience.remove(subscriber))
    }

    /// Returns once the recipient has its acknowledgement, which waits for the upstream's.
    pub async fn join(&self, topic: &RelayTopic, recipient: Recipient) -> Result<Membership, ChannelError> {
        let (Shared { table, limits, .. }, subscriber) = (&*self.shared, recipient.subscriber());
        let must_check = RelayTopic::is_known(&recipient.subscription) && table.lock().must_check(topic);
        if must_check && self.names_something_unlisted(&recipient).await {
            return Err(ChannelError::Invalid);
        }
        let verdict =
            table.lock().join(topic, recipient, limits, &|id, users, is_shared| self.open(id, users, is_shared))?;
        let (shared, left) = (self.shared.clone(), topic.clone());
        let membership = Membership::new(move || shared.table.lock().leave(&left, subscriber));
        await_verdict(verdict, limits.timeout, || table.lock().give_up(topic, subscriber)).await.map(|()| membership)
    }

    /// What cannot be looked up is left to the upstream.
    async fn names_something_unlisted(&self, Recipient { subscription, outbox, .. }: &Recipient) -> bool {
        let dex = subscription.required::<String>("dex").ok().filter(|dex| dex != ALL_DEXS);
        if let Some(dex) = dex
            && self.directory.find_dex(&dex, &outbox.share).await == Listing::Unlisted
        {
            return true;
        }
        // `l2` calls its coin `c`.
        let Ok(coin) = subscription.required::<String>("coin").or_else(|_| subscription.required("c")) else {
            return false;
        };
        self.directory.find_coin(&Coin::named(&coin), &outbox.share).await == Listing::Unlisted
    }

    fn open(&self, link: LinkId, users: Vec<Address>, is_shared: bool) -> Link {
        let (stop, wake) = (CancellationToken::new(), Arc::new(Notify::new()));
        let socket = Socket { relay: self.shared.clone(), link, is_shared, wake: wake.clone() };
        tokio::spawn(stop.clone().run_until_cancelled_owned(socket.keep_open()));
        Link::new(users, is_shared, wake, stop.drop_guard())
    }

    pub fn report(&self, scrape: &mut Scrape) {
        let table = self.shared.table.lock();
        let down = table.links.values().filter(|link| link.down.is_some()).count();
        let sockets = [("up", (table.links.len() - down) as u64), ("down", down as u64)];
        scrape.gauges("upstream_sockets", "Sockets to the upstream", "state", sockets);
        scrape.gauge("upstream_subscriptions", "Subscriptions at the upstream", table.feeds.len() as u32);
        scrape.counter("upstream_disconnections", "Sockets to the upstream that broke", table.disconnections);
        scrape.counter("upstream_doubts", "Relayed books that needed a new snapshot", table.resyncs);
        scrape.counter("upstream_holes", "Relayed streams that lost messages", table.holes);
    }
}

async fn repeat_status(relay: Weak<Shared>) {
    loop {
        tokio::time::sleep(STATUS_INTERVAL).await;
        let Some(relay) = relay.upgrade() else { return };
        relay.table.lock().send_status();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        *self.shared.table.lock() = Table::default();
    }
}
