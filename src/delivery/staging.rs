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
use super::queue::{Entry, gap_frame};

/// Past this, the messages are written before any more are made.
const MAX_STAGED_BYTES: usize = 512 << 10;
/// A list that grew past this in a burst is freed.
const KEPT_CAPACITY: usize = 64;

#[derive(Default)]
pub struct Staging {
    /// By their outboxes' ids.
    connections: HashMap<u64, Connection>,
    /// Each is here once, however many connections get it.
    messages: Vec<Message>,
    bytes: usize,
    /// The connections that have something staged, in the order in which they will be written.
    due: VecDeque<u64>,
    /// What is left for the first of those.
    unwritten: VecDeque<Entry>,
}

/// It only points to its message. Cloning that for every subscriber would delay the first write.
enum Staged {
    Message { index: u32, subscription: u64 },
    Deferred(Box<Deferred>),
}

struct Connection {
    outbox: Arc<Outbox>,
    staged: Vec<Staged>,
    /// The messages since the tenant last had nothing to do.
    recent_messages: usize,
    /// Of its acknowledged subscriptions. It is large and seldom read, so the box keeps the table of connections small.
    interest: Box<Interest>,
    /// Those that are behind the publications, each with the last block that it has.
    holds: BTreeMap<u64, Stamp>,
}

impl Staged {
    fn into_entry(self, messages: &[Message]) -> Entry {
        match self {
            Self::Message { index, subscription } => Entry::new(subscription, messages[index as usize].clone()),
            Self::Deferred(deferred) => Entry::Deferred(*deferred),
        }
    }
}

impl Connection {
    fn uses(&self, stream: Stream) -> bool {
        self.interest.kinds().any(|kind| kind != Kind::Block && kind.streams().contains(&stream))
    }
}

impl Staging {
    pub fn add(&mut self, outbox: Arc<Outbox>) {
        let (staged, recent_messages, interest, holds) = Default::default();
        self.connections.insert(outbox.id(), Connection { outbox, staged, recent_messages, interest, holds });
    }

    /// From here on, the subscription counts for its connection's status and gaps.
    pub fn acknowledge(&mut self, subscriber: Subscriber, needs: Needs, acknowledgement: Frame) {
        self.connections.entry(subscriber.connection).and_modify(|connection| connection.interest.add(needs));
        self.send_frame(subscriber.connection, acknowledgement);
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
            self.send_frame(id, gap_frame(gap));
        }
    }

    pub fn remove(&mut self, connection: u64) {
        self.connections.remove(&connection);
    }

    pub fn is_full(&self) -> bool {
        self.bytes > MAX_STAGED_BYTES
    }

    /// For a frame that must arrive. No later one replaces it, so it needs no subscription.
    pub fn send_frame(&mut self, connection: u64, frame: Frame) {
        self.send(Subscriber { connection, subscription: 0 }, &Message::Stream(frame));
    }

    fn stage(&mut self, id: u64, staged: Staged) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        if connection.staged.is_empty() {
            self.due.push_back(id);
        }
        connection.staged.push(staged);
        connection.recent_messages += 1;
    }

    /// Makes one write. Returns `false` if there were none left.
    pub fn flush_next(&mut self) -> bool {
        let Some(id) = self.due.front() else {
            self.bytes = 0;
            self.messages.clear();
            self.messages.shrink_to(KEPT_CAPACITY);
            self.unwritten.shrink_to(KEPT_CAPACITY);
            return false;
        };
        match self.connections.get_mut(id) {
            Some(Connection { outbox, staged, .. }) => {
                self.unwritten.extend(staged.drain(..).map(|staged| staged.into_entry(&self.messages)));
                staged.shrink_to(KEPT_CAPACITY);
                outbox.write_through(&mut self.unwritten);
            }
            None => self.unwritten.clear(),
        }
        if self.unwritten.is_empty() {
            self.due.pop_front();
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
    fn send_all(&mut self, to: impl Iterator<Item = Subscriber>, message: &Message) {
        let index = self.messages.len() as u32;
        self.messages.push(message.clone());
        self.bytes += message.weight();
        for Subscriber { connection, subscription } in to {
            self.stage(connection, Staged::Message { index, subscription });
        }
    }

    fn defer(&mut self, to: Subscriber, deferred: Deferred) {
        self.stage(to.connection, Staged::Deferred(Box::new(deferred)));
    }

    fn close(&mut self, to: Subscriber, close: Close) {
        if let Some(connection) = self.connections.get(&to.connection) {
            connection.outbox.close(close);
        }
    }

    fn status(&mut self, to: Subscriber, status: &FeedStatus) {
        let Some(Connection { interest, holds, .. }) = self.connections.get(&to.connection) else { return };
        let sent = lowest(holds.values().copied().chain(status.published_through(interest.kinds())));
        self.send_frame(to.connection, status.message(sent, SystemTime::now()));
    }

    fn gap(&mut self, to: Subscriber, gap: Gap) {
        if self.connections.get(&to.connection).is_some_and(|connection| connection.outbox.has_status()) {
            self.send_frame(to.connection, gap_frame(gap));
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
