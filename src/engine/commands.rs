//! What connections ask of the engine.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::handle::QueryError;
use crate::channels::{Answer, Past, Topic};
use crate::domain::Stream;
use crate::fanout::{Frame, Outbox};
use crate::protocol::{Dialect, Invalid, Subscription};

pub struct Join {
    pub outbox: Arc<Outbox>,
    /// Unique within the connection.
    pub id: u64,
    pub topic: Topic,
    /// Sent just before the first messages.
    pub acknowledgement: Frame,
    /// The id of a subscription that ends if this one begins.
    pub replaces: Option<u64>,
    pub past: Past,
}

#[derive(Debug)]
pub enum Refusal {
    Invalid(Invalid),
    /// The node does not write this.
    Lacks(Stream),
    /// The engine has stopped, or will never have books again.
    Gone,
}

/// Gives how long the engine took, which is what paces a connection.
pub type JoinReply = oneshot::Sender<Result<Duration, Refusal>>;

pub enum Command {
    Join(Box<Join>, JoinReply),
    Leave { connection: u64, id: u64, acknowledgement: Frame, done: oneshot::Sender<()> },
    Disconnect { connection: u64 },
    Query(Box<Query>),
    Stop,
}

pub struct Query {
    pub request: Subscription,
    pub dialect: Dialect,
    pub reply: oneshot::Sender<Result<(Answer, OwnedSemaphorePermit), QueryError>>,
    /// Held until the answer is encoded, even if the asker has gone.
    pub place: OwnedSemaphorePermit,
}
