//! What the rest of the process asks of the book thread.

use std::sync::Arc;

use hypergate_channels::catalogue::{AnswerFn, SubscriptionType};
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_channels::{Answer, Rebuild, Start, Topic, View};
use hypergate_core::{Coin, Decimal};
use tokio::sync::oneshot;

use crate::fairness::Share;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Refused(#[from] hypergate_channels::Error),
    #[error("the books are not loaded, or may be wrong")]
    NotReady,
    #[error("the book thread has stopped, or will never have books again")]
    Gone,
}

/// A subscriber's need of a view.
pub struct ViewRequest {
    /// `None` for a subscriber that has been checked before.
    pub kind: Option<&'static SubscriptionType>,
    pub topic: Topic,
    pub start: Start,
    pub reply: ViewReply,
}

/// Called on the book thread, in order with the publications.
type ViewReply = Box<dyn FnOnce(Topic, Start, Result<View, Error>) + Send>;

pub struct QueryRequest {
    pub answer: AnswerFn,
    pub request: Subscription,
    pub dialect: Dialect,
    pub reply: oneshot::Sender<Result<Answer, Error>>,
}

pub enum Request {
    View(ViewRequest),
    Query(QueryRequest),
}

pub enum Command {
    Serve(Arc<Share>, Box<Request>),
    /// The reply gives it back if it has more to catch up on.
    Adopt(Box<Rebuild>, oneshot::Sender<Result<(), Box<Rebuild>>>),
    /// Coins that are listed, whether or not an event has named them.
    List(Vec<Coin>),
    /// A dex, and an upstream's prices for it.
    FallbackMids(String, Vec<(Coin, Decimal)>),
    Stop,
}
