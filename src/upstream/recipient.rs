//! A client's subscription to something that does not come from the book thread.

use std::sync::Arc;

use hypergate_channels::protocol::{Dialect, Request, Subscription, reply};
use hypergate_channels::status::OnGap;
use hypergate_channels::{Frame, Message, Subscriber};
use serde_json::{Map, Value};

use crate::delivery::{ConnectionMemory, Entry, Outbox};

pub struct Recipient {
    pub outbox: Arc<Outbox>,
    /// Unique within the connection.
    pub id: u64,
    pub subscription: Subscription,
    pub dialect: Dialect,
    _memory: ConnectionMemory,
}

impl Recipient {
    pub fn new(outbox: Arc<Outbox>, id: u64, subscription: Subscription, dialect: Dialect) -> Self {
        let _memory = outbox.allocate(Request::weight(subscription.as_sent()));
        Self { outbox, id, subscription, dialect, _memory }
    }

    /// Whether a `feedGap` will do when it misses messages.
    pub(super) fn takes_gaps(&self) -> bool {
        self.outbox.has_status() && self.outbox.on_gap == OnGap::Keep
    }

    pub(super) fn subscriber(&self) -> Subscriber {
        Subscriber { connection: self.outbox.id(), subscription: self.id }
    }

    /// `defaults` are shown for the fields that the client left out.
    pub(super) fn acknowledge(&mut self, defaults: &Map<String, Value>) {
        for (key, default) in defaults {
            let _ = self.subscription.or_default::<Value>(key, default.clone());
        }
        self.outbox.send(Frame::text(&reply::acknowledgement("subscribe", &self.subscription)));
    }

    /// A whole state of `subject`. If the last one is still unsent, this replaces it.
    pub(super) fn send_latest(&self, subject: u64, frame: &Frame) {
        self.send(Message::Latest(subject, frame.clone()));
    }

    pub(super) fn send(&self, message: Message) {
        self.outbox.enqueue([Entry::new(self.id, message)]);
    }
}

/// Dropping it ends the subscription: no message of it is queued after that.
pub struct Membership(Option<Box<dyn FnOnce() + Send + Sync>>);

impl Membership {
    pub(super) fn new(leave: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(leave)))
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        if let Some(leave) = self.0.take() {
            leave();
        }
    }
}
