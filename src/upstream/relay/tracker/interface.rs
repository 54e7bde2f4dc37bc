use hypergate_channels::Frame;

use crate::upstream::audience::Audience;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::incoming::Data;

/// How a stream can go wrong.
pub enum Break {
    /// Our copy no longer fits, for this reason. Subscribing again will mend it.
    Desync(String),
    /// The subscribers have missed something, and no message can make up for it.
    Hole,
}

pub trait Tracker: Send {
    /// Passes a message on.
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Break>;

    /// Sends what the upstream would send first, if it were asked now.
    fn greet(&mut self, recipient: &Recipient);

    /// Messages may have been lost, and the upstream will be asked again. Returns whether that can mend the hole.
    fn survives_interruption(&mut self) -> bool;

    /// Whether [`greet`](Self::greet) can do its job. If not, a late joiner needs a new upstream subscription.
    fn can_greet(&self) -> bool {
        true
    }

    /// Two subscriptions to one topic that have the same position will get the same messages from here on.
    fn position(&self) -> Option<u64> {
        None
    }
}

pub fn broadcast(frame: &Frame, audience: &Audience) {
    audience.members().for_each(|member| member.outbox.send(frame.clone()));
}
