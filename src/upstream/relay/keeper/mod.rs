//! What the relay keeps of a stream: enough to greet a late joiner, and to tell whether a hole can be mended.

mod book;
mod history;
mod opaque;
mod state;

pub use book::BookMessage;
pub use state::without_height;

use super::incoming::Data;
use super::kinds::Nature;
use super::topic::RelayTopic;
use crate::fanout::Frame;
use crate::upstream::audience::Audience;
use crate::upstream::listener::Listener;

pub enum Trouble {
    /// Subscribing again will mend it.
    Doubt(String),
    /// The subscribers have missed something, and no message can make up for it.
    Hole,
}

pub trait Keeper: Send {
    /// Passes a message on.
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Trouble>;

    /// Sends what the upstream would send first, if it were asked now.
    fn greet(&mut self, listener: &Listener);

    /// Messages may have been lost, and the upstream will be asked again. Gives whether that can mend the hole.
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

pub fn for_topic(topic: &RelayTopic) -> Box<dyn Keeper> {
    match (topic.nature, &topic.route) {
        (Nature::State, route) => Box::new(state::States::new(route.is_none())),
        (Nature::Candles, _) => Box::<state::Candles>::default(),
        (Nature::History(key), _) => Box::new(history::History::new(key)),
        (Nature::Events, _) => Box::new(Events),
        (Nature::Book, Some(_)) => Box::<book::KeptBook>::default(),
        (Nature::Book, None) => Box::new(opaque::Opaque::new(false)),
        (Nature::Opaque { heals_on_subscribing }, _) => Box::new(opaque::Opaque::new(heals_on_subscribing)),
    }
}

fn broadcast(frame: &Frame, audience: &Audience) {
    audience.members().for_each(|member| member.outbox.send(frame.clone()));
}

struct Events;

impl Keeper for Events {
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Trouble> {
        broadcast(&data.frame, audience);
        Ok(())
    }

    fn greet(&mut self, _: &Listener) {}

    fn survives_interruption(&mut self) -> bool {
        false
    }
}
