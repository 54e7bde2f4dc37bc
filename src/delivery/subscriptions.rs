//! A connection's handle on its tenant.

use std::rc::Rc;
use std::sync::Arc;

use hypergate_channels::catalogue::SubscriptionType;
use hypergate_channels::{Frame, Start, Subscriber, Topic};
use tokio::sync::oneshot;

use super::outbox::Outbox;
use super::scheduler::pause;
use super::tenant::{Input, PendingJoin, Tenant};
use crate::engine::Error;

/// One connection's subscriptions to what the book thread publishes.
pub struct Subscriptions {
    tenant: Rc<Tenant>,
    /// The id of the connection's outbox.
    connection: u64,
}

pub struct Joining {
    /// Unique within the connection.
    pub id: u64,
    pub kind: &'static SubscriptionType,
    pub topic: Topic,
    pub start: Start,
    /// Sent just before the first messages.
    pub acknowledgement: Frame,
    /// The id of a subscription that ends if this one begins.
    pub replaces: Option<u64>,
}

impl Subscriptions {
    pub(super) fn new(tenant: Rc<Tenant>) -> Self {
        tenant.connections.set(tenant.connections.get() + 1);
        Self { tenant, connection: 0 }
    }

    /// Says where the messages go. Call it first.
    pub fn attach(&mut self, outbox: &Arc<Outbox>) {
        self.connection = outbox.id();
        self.tenant.staging.borrow_mut().add(outbox.clone());
    }

    /// Returns once the outbox has the acknowledgement and the first messages. It waits out a recovery.
    pub async fn join(&self, joining: Joining) -> Result<(), Error> {
        let Joining { id, kind, topic, mut start, acknowledgement, replaces } = joining;
        self.tenant.engine.as_ref().ok_or(Error::Gone)?.turn(&self.tenant.share).await?;
        start.knows_books = replaces.is_some();
        let (done, outcome) = oneshot::channel();
        let pending = PendingJoin { kinds: topic.kinds(), acknowledgement, replaces, done };
        self.tenant.begin_join(self.subscriber(id), pending, kind, topic, start);
        outcome.await.unwrap_or(Err(Error::Gone))
    }

    /// The blocks that were published before this still reach the subscription. None follows the acknowledgement.
    pub async fn leave(&self, id: u64, acknowledgement: Frame) {
        let (done, outcome) = oneshot::channel();
        self.tenant.push(Input::Leave { subscriber: self.subscriber(id), acknowledgement, done });
        let _ = outcome.await;
    }

    /// Ends them all, a few at a time: there may be a million.
    pub async fn close(self) {
        self.tenant.staging.borrow_mut().remove(self.connection);
        while self.tenant.drop_subscription(self.connection) {
            pause().await;
        }
    }

    fn subscriber(&self, subscription: u64) -> Subscriber {
        Subscriber { connection: self.connection, subscription }
    }
}

impl Drop for Subscriptions {
    fn drop(&mut self) {
        self.tenant.connections.set(self.tenant.connections.get() - 1);
        self.tenant.wake();
    }
}
