//! A client's subscription to something that the engine does not serve.

use std::sync::Arc;

use serde_json::{Map, Value};

use crate::fanout::{Entry, Frame, Outbox, Slot};
use crate::protocol::{Dialect, Subscription, reply};

pub struct Listener {
    pub outbox: Arc<Outbox>,
    /// Unique within the connection.
    pub id: u64,
    pub subscription: Subscription,
    pub dialect: Dialect,
}

impl Listener {
    /// Unique in the process.
    pub(super) fn name(&self) -> ListenerName {
        (self.outbox.id(), self.id)
    }

    /// `defaults` are shown for the fields that the client left out.
    pub(super) fn acknowledge(&mut self, defaults: &Map<String, Value>) {
        for (key, default) in defaults {
            let _ = self.subscription.or_default::<Value>(key, default.clone());
        }
        self.outbox.send(Frame::text(&reply::acknowledgement("subscribe", &self.subscription)));
    }

    /// A whole state of `subject`. If the last one is still unsent, this replaces it.
    pub(super) fn send_latest(&self, subject: u32, frame: &Frame) {
        self.outbox.enqueue([Entry::Latest(Slot { subscription: self.id, subject }, frame.clone())]);
    }
}

pub type ListenerName = (u64, u64);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// The node or the upstream knows no such thing.
    Invalid,
    /// For this reason, which holds no braces.
    Unavailable(String),
}

impl Rejection {
    /// An SDK parses whatever an error holds between braces.
    pub(super) fn because(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string().replace(['{', '}'], ""))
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
