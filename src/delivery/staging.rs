//! Collects a tenant's messages, so that each connection gets one write for all of them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;
use hypergate_channels::status::{FeedStatus, OnGap, lowest};
use hypergate_channels::{Deferred, Frame, Kind, Message, Sink, Subscriber};
use hypergate_core::{Gap, Stamp, Stream};
use hypergate_websocket::Close;

use super::needs::{Interest, Needs};
use super::outbox::Outbox;
use super::queue::Entry;

/// Past this, the messages are written before any more are made.
const MAX_STAGED_BYTES: usize = 512 << 10;
/// A list that grew past this in a burst is freed.
const KEPT_CAPACITY: usize = 64;
/// Entries are sorted into their connections this many at a time. Cloning a frame waits for all earlier stores, so one
/// by one, each would wait for its own cache miss.
const MAX_UNSORTED: usize = 64;

#[derive(Default)]
pub struct Staging {
    /// By their outboxes' ids.
    connections: HashMap<u64, Connection>,
    /// The newest entries, each with its connection.
    unsorted: Vec<(u64, Entry)>,
    with_entries: VecDeque<u64>,
    /// A frame that goes to many connections counts once.
    bytes: usize,
    /// Where the last frame's payload is, to recognise it by.
    last_frame: usize,
}

struct Connection {
    outbox: Arc<Outbox>,
    entries: VecDeque<Entry>,
    /// The messages since the tenant last had nothing to do.
    recent_messages: usize,
    /// Of its acknowledged subscriptions.
    interest: Interest,
    /// Those that are behind the publications, each with the last block that it has.
    holds: BTreeMap<u64, Stamp>,
}

impl Connection {
    fn uses(&self, stream: Stream) -> bool {
        self.interest.kinds().any(|kind| kind != Kind::Block && kind.streams().contains(&stream))
    }
}

impl Staging {
    pub fn add(&mut self, outbox: Arc<Outbox>) {
        let (entries, recent_messages, interest, holds) = Default::default();
        self.connections.insert(outbox.id(), Connection { outbox, entries, recent_messages, interest, holds });
    }

    /// From here on, the subscription counts for its connection's status and gaps.
    pub fn acknowledge(&mut self, subscriber: Subscriber, needs: Needs, acknowledgement: Frame) {
        self.connections.entry(subscriber.connection).and_modify(|connection| connection.interest.add(needs));
        self.stage(subscriber.connection, Entry::Stream(acknowledgement));
    }

    /// For a subscription that was acknowledged.
    pub fn forget(&mut self, subscriber: Subscriber, needs: Needs) {
        self.connections.entry(subscriber.connection).and_modify(|connection| connection.interest.remove(needs));
        self.hold(subscriber, None);
    }

    /// Tells every connection of a gap in the live events, or closes it, as each has asked.
    pub fn announce(&mut self, gap: Gap) {
        let ids: Vec<_> = self.connections.keys().copied().collect();
        ids.into_iter().for_each(|id| self.announce_to(id, gap));
    }

    pub fn announce_to(&mut self, id: u64, gap: Gap) {
        let Some(connection) = self.connections.get(&id) else { return };
        if connection.outbox.on_gap == OnGap::Close && connection.uses(gap.stream) {
            connection.outbox.close(Close::FEED_LOST);
        } else if connection.outbox.has_status() {
            self.stage(id, Entry::gap(gap));
        }
    }

    pub fn remove(&mut self, connection: u64) {
        self.connections.remove(&connection);
    }

    pub fn is_full(&self) -> bool {
        self.bytes > MAX_STAGED_BYTES
    }

    pub fn stage(&mut self, id: u64, entry: Entry) {
        self.unsorted.push((id, entry));
        if self.unsorted.len() >= MAX_UNSORTED {
            self.sort();
        }
    }

    fn sort(&mut self) {
        for (id, entry) in self.unsorted.drain(..) {
            let Some(connection) = self.connections.get_mut(&id) else { continue };
            if connection.entries.is_empty() {
                self.with_entries.push_back(id);
            }
            connection.entries.push_back(entry);
            connection.recent_messages += 1;
        }
    }

    /// Makes one write. Returns `false` if there were none left.
    pub fn flush_next(&mut self) -> bool {
        self.sort();
        self.bytes = 0;
        let Some(id) = self.with_entries.pop_front() else { return false };
        if let Some(Connection { outbox, entries, .. }) = self.connections.get_mut(&id) {
            outbox.write_through(entries);
            if entries.is_empty() { entries.shrink_to(KEPT_CAPACITY) } else { self.with_entries.push_back(id) }
        }
        true
    }

    pub fn outboxes(&self) -> impl Iterator<Item = &Arc<Outbox>> {
        self.connections.values().map(|connection| &connection.outbox)
    }

    /// The open connection that has had the most messages since [`forget_activity`](Self::forget_activity).
    pub fn busiest(&self) -> Option<&Arc<Outbox>> {
        let open = self.connections.values().filter(|connection| !connection.outbox.is_closed());
        open.max_by_key(|connection| connection.recent_messages).map(|connection| &connection.outbox)
    }

    pub fn forget_activity(&mut self) {
        self.connections.values_mut().for_each(|connection| connection.recent_messages = 0);
    }
}

impl Sink for Staging {
    fn send(&mut self, to: Subscriber, message: &Message) {
        if let Message::Stream(frame) | Message::Latest(_, frame) = message
            && std::mem::replace(&mut self.last_frame, frame.payload().as_ptr().addr()) != self.last_frame
        {
            self.bytes += frame.weight();
        }
        self.stage(to.connection, Entry::new(to.subscription, message.clone()));
    }

    fn defer(&mut self, to: Subscriber, deferred: Deferred) {
        self.stage(to.connection, Entry::Deferred(deferred));
    }

    fn close(&mut self, to: Subscriber, close: Close) {
        if let Some(connection) = self.connections.get(&to.connection) {
            connection.outbox.close(close);
        }
    }

    fn status(&mut self, to: Subscriber, status: &FeedStatus) {
        let Some(Connection { interest, holds, .. }) = self.connections.get(&to.connection) else { return };
        let sent = lowest(holds.values().copied().chain(status.published_through(interest.kinds())));
        self.stage(to.connection, Entry::Stream(status.message(sent, SystemTime::now())));
    }

    fn gap(&mut self, to: Subscriber, gap: Gap) {
        if self.connections.get(&to.connection).is_some_and(|connection| connection.outbox.has_status()) {
            self.stage(to.connection, Entry::gap(gap));
        } else {
            self.close(to, Close::REPLAY_FAILED);
        }
    }

    fn hold(&mut self, subscriber: Subscriber, at: Option<Stamp>) {
        let Some(Connection { holds, .. }) = self.connections.get_mut(&subscriber.connection) else { return };
        match at {
            Some(stamp) => holds.insert(subscriber.subscription, stamp),
            None => holds.remove(&subscriber.subscription),
        };
    }

    fn keep_holding(&mut self, subscriber: Subscriber, at: Stamp) {
        if let Some(Connection { holds, .. }) = self.connections.get_mut(&subscriber.connection) {
            holds.entry(subscriber.subscription).or_insert(at);
        }
    }
}
