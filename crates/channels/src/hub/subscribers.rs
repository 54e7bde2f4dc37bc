use hypergate_core::{Gap, Stamp};
use hypergate_websocket::Close;

use crate::message::{Deferred, Message};
use crate::status::FeedStatus;

/// One subscription of one connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subscriber {
    pub connection: u64,
    /// Unique within the connection.
    pub subscription: u64,
}

/// Where a hub's messages go.
pub trait Sink {
    fn send_all(&mut self, to: impl Iterator<Item = Subscriber>, message: &Message);

    fn send(&mut self, to: Subscriber, message: &Message) {
        self.send_all(std::iter::once(to), message);
    }

    fn defer(&mut self, to: Subscriber, deferred: Deferred);
    fn close(&mut self, to: Subscriber, close: Close);
    fn status(&mut self, to: Subscriber, status: &FeedStatus);

    /// A subscriber that resumes has come to a gap.
    fn gap(&mut self, to: Subscriber, gap: Gap);

    /// The subscriber's book stays at this block until its next snapshot, which is told with `None`.
    fn hold(&mut self, subscriber: Subscriber, at: Option<Stamp>);

    /// As [`hold`](Self::hold), unless it is held already. A second fault does not bring it any further.
    fn keep_holding(&mut self, subscriber: Subscriber, at: Stamp);
}
