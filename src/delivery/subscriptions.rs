//! A connection's handle on its tenant.

use std::rc::Rc;
use std::sync::Arc;

use hypergate_channels::catalogue::SubscriptionType;
use hypergate_channels::{Frame, Resume, Start, Subscriber, Topic};
use tokio::sync::oneshot;

use super::catch_up::{CatchUp, CatchUps};
use super::outbox::Outbox;
use super::scheduler::pause;
use super::tenant::{Attempt, Input, Tenant};
use crate::engine::Error;

/// One connection's subscriptions to what the book thread publishes.
pub struct Subscriptions {
    tenant: Rc<Tenant>,
    /// The id of the connection's outbox.
    connection: u64,
    catch_ups: Rc<CatchUps>,
}

pub struct Joining {
    /// Unique within the connection.
    pub id: u64,
    pub kind: &'static SubscriptionType,
    pub topic: Topic,
    pub start: Start,
    pub resume: Option<Box<Resume>>,
    /// Sent just before the first messages.
    pub acknowledgement: Frame,
    /// The id of a subscription that ends if this one begins.
    pub replaces: Option<u64>,
}

impl Subscriptions {
    pub(super) fn new(tenant: Rc<Tenant>) -> Self {
        tenant.connections.set(tenant.connections.get() + 1);
        Self { catch_ups: Rc::new(CatchUps::new(tenant.clone())), tenant, connection: 0 }
    }

    /// Says where the messages go. Call it first, and run what it returns for as long as the connection lasts.
    pub fn attach(&mut self, outbox: &Arc<Outbox>) -> Rc<CatchUps> {
        self.connection = outbox.id();
        self.tenant.staging.borrow_mut().add(outbox.clone());
        self.catch_ups.clone()
    }

    /// Returns once the outbox has the acknowledgement, and the first messages if they are at hand. Those of a resume
    /// that is far behind, or of books that are being recovered, follow later.
    pub async fn join(&self, joining: Joining) -> Result<(), Error> {
        let Joining { id, kind, topic, mut start, resume, acknowledgement, replaces } = joining;
        self.tenant.share.book_turn().await;
        start.knows_books |= replaces.is_some();

        let (subscriber, acknowledgement) = (self.subscriber(id), Some(acknowledgement));
        let attempt = Attempt { kind: Some(kind), topic: topic.clone(), start, resume, acknowledgement, replaces };
        if let Some(resume) = self.tenant.join(subscriber, attempt).await? {
            self.catch_ups.add(CatchUp { subscriber, topic, resume });
        }
        Ok(())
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
