//! The engine's view of its connections. Messages are staged here, with no locks, and each connection then gets one
//! write for all of them.

use std::sync::Arc;

use super::deferred::Deferred;
use super::frame::Frame;
use super::outbox::Outbox;
use super::queue::{Entry, Slot};
use crate::ws::Close;

/// The engine writes this many sockets itself, which is quickest for a few. Past that, the other cores should help.
const MAX_DIRECT_WRITES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClientId(u32);

/// One subscription of one connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subscriber {
    pub client: ClientId,
    pub subscription: u64,
}

#[derive(Default)]
struct Client {
    outbox: Option<Arc<Outbox>>,
    staged: Vec<Entry>,
}

#[derive(Default)]
pub struct Clients {
    clients: Vec<Client>,
    free: Vec<ClientId>,
    with_staged: Vec<ClientId>,
}

impl Clients {
    pub fn add(&mut self, outbox: Arc<Outbox>) -> ClientId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.clients.push(Client::default());
            ClientId(self.clients.len() as u32 - 1)
        });
        self.clients[id.0 as usize].outbox = Some(outbox);
        id
    }

    pub fn remove(&mut self, id: ClientId) {
        self.clients[id.0 as usize] = Client::default();
        self.free.push(id);
    }

    pub fn close(&self, who: Subscriber, close: Close) {
        self.clients[who.client.0 as usize].outbox.iter().for_each(|outbox| outbox.close(close));
    }

    pub fn close_all(&self, close: Close) {
        self.clients.iter().filter_map(|client| client.outbox.as_ref()).for_each(|outbox| outbox.close(close));
    }

    /// A message that must arrive.
    pub fn send(&mut self, to: Subscriber, frame: &Frame) {
        self.stage(to.client, Entry::Stream(frame.clone()));
    }

    /// A whole state of `subject`. If the last one is still unsent, this replaces it.
    pub fn send_latest(&mut self, to: Subscriber, subject: impl Into<u32>, frame: &Frame) {
        let slot = Slot { subscription: to.subscription, subject: subject.into() };
        self.stage(to.client, Entry::Latest(slot, frame.clone()));
    }

    pub fn send_deferred(&mut self, to: Subscriber, deferred: Deferred) {
        self.stage(to.client, Entry::Deferred(deferred));
    }

    fn stage(&mut self, id: ClientId, entry: Entry) {
        let staged = &mut self.clients[id.0 as usize].staged;
        if staged.is_empty() {
            self.with_staged.push(id);
        }
        staged.push(entry);
    }

    /// Sends all that is staged.
    pub fn flush(&mut self) {
        let (direct, others) = self.with_staged.split_at(self.with_staged.len().min(MAX_DIRECT_WRITES));
        let ordered = others.iter().map(|id| (id, false)).chain(direct.iter().map(|id| (id, true)));
        for (id, is_direct) in ordered {
            let Client { outbox: Some(outbox), staged } = &mut self.clients[id.0 as usize] else { continue };
            if is_direct { outbox.write_through(staged.drain(..)) } else { outbox.enqueue(staged.drain(..)) }
        }
        self.with_staged.clear();
    }
}
