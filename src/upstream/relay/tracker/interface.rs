use crate::upstream::audience::Audience;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::incoming::Data;

/// Our copy of a stream no longer fits, for this reason. Subscribing again will mend it.
pub struct Desync(pub String);

pub trait Tracker: Send {
    /// Whether this message, the first since an interruption, shows that the subscribers have missed some for good.
    fn reveals_hole(&self, _data: &Data) -> bool {
        false
    }

    /// Passes a message on.
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Desync>;

    /// Passes on what it has held back for long enough.
    fn release_overdue(&mut self, _audience: &Audience) -> Result<(), Desync> {
        Ok(())
    }

    /// Sends what the upstream would send first, if it were asked now.
    fn greet(&mut self, recipient: &Recipient);

    /// Messages may have been lost, and the upstream will be asked again. Returns whether that may mend the hole.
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
