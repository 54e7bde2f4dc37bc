//! The subscriptions of each connection, and the channels that serve them.

use std::sync::Arc;

use foldhash::HashMap;

use super::commands::Join;
use crate::book::Books;
use crate::channels::{Answer, Channels, Context, Event, Joiner, Topic};
use crate::domain::Archive;
use crate::fanout::{ClientId, Clients, Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};
use crate::ws::Close;

struct Member {
    client: ClientId,
    topics: HashMap<u64, Topic>,
}

/// All of a channel's [`Context`] but the books.
struct Outlet {
    clients: Clients,
    archive: Arc<dyn Archive>,
    epoch: String,
}

impl Outlet {
    fn context<'a>(&'a mut self, books: &'a Books) -> Context<'a> {
        Context { books, out: &mut self.clients, archive: &self.archive, epoch: &self.epoch }
    }
}

pub struct Members {
    channels: Channels,
    outlet: Outlet,
    by_connection: HashMap<u64, Member>,
}

impl Members {
    pub fn new(archive: Arc<dyn Archive>) -> Self {
        let outlet = Outlet { clients: Clients::default(), archive, epoch: String::new() };
        Self { channels: Channels::default(), outlet, by_connection: HashMap::default() }
    }

    pub fn join(&mut self, join: Join, books: &Books) -> Result<(), Invalid> {
        let Join { outbox, id, topic, acknowledgement, replaces, past } = join;
        let mut cx = self.outlet.context(books);
        self.channels.check(&topic, &cx)?;
        let new_member = || Member { client: cx.out.add(outbox.clone()), topics: HashMap::default() };
        let Member { client, topics } = self.by_connection.entry(outbox.id()).or_insert_with(new_member);

        let replaced = replaces.and_then(|id| topics.remove_entry(&id));
        if let Some((id, topic)) = &replaced {
            self.channels.leave(topic, Subscriber { client: *client, subscription: *id }, &cx);
        }
        let who = Subscriber { client: *client, subscription: id };
        cx.out.send(who, &acknowledgement);
        let replaced = replaced.as_ref().map(|(_, topic)| topic);
        self.channels.join(&topic, Joiner { who, past, replaced }, &mut cx);
        topics.insert(id, topic);
        self.outlet.clients.flush();
        Ok(())
    }

    pub fn leave(&mut self, connection: u64, id: u64, acknowledgement: &Frame, books: &Books) {
        let Some(Member { client, topics }) = self.by_connection.get_mut(&connection) else { return };
        let who = Subscriber { client: *client, subscription: id };
        if let Some(topic) = topics.remove(&id) {
            self.channels.leave(&topic, who, &self.outlet.context(books));
        }
        self.outlet.clients.send(who, acknowledgement);
        self.outlet.clients.flush();
    }

    pub fn disconnect(&mut self, connection: u64, books: &Books) {
        let Some(Member { client, topics }) = self.by_connection.remove(&connection) else { return };
        let cx = self.outlet.context(books);
        for (subscription, topic) in topics {
            self.channels.leave(&topic, Subscriber { client, subscription }, &cx);
        }
        self.outlet.clients.remove(client);
    }

    pub fn close_all(&self, close: Close) {
        self.outlet.clients.close_all(close);
    }

    /// Tells every subscriber of books to start again.
    pub fn begin_epoch(&mut self, books: &Books) {
        self.outlet.epoch = uuid::Uuid::new_v4().to_string();
        self.publish(&Event::Reset, books);
    }

    /// Stages the event's messages. They go out with the next [`flush`](Self::flush).
    pub fn publish(&mut self, event: &Event, books: &Books) {
        self.channels.publish(event, &mut self.outlet.context(books));
    }

    pub fn flush(&mut self) {
        self.outlet.clients.flush();
    }

    pub fn catch_up(&mut self, books: &Books) -> bool {
        let worked = self.channels.catch_up(&mut self.outlet.context(books));
        self.outlet.clients.flush();
        worked
    }

    pub fn answer(&mut self, request: &mut Subscription, dialect: Dialect, books: &Books) -> Result<Answer, Invalid> {
        self.channels.answer(request, dialect, &self.outlet.context(books))
    }
}
