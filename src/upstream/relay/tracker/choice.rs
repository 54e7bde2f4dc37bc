use hypergate_channels::catalogue::Nature;

use super::book::BookTracker;
use super::history::History;
use super::interface::{Desync, Tracker};
use super::opaque::Opaque;
use super::state::{Candles, States};
use crate::upstream::audience::Audience;
use crate::upstream::kind::UpstreamKind;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::incoming::Data;
use crate::upstream::relay::topic::RelayTopic;

pub fn for_topic(topic: &RelayTopic, upstream: UpstreamKind) -> Box<dyn Tracker> {
    match (topic.nature, &topic.route) {
        (Nature::State, route) => Box::new(States::new(route.is_none())),
        (Nature::Candles, _) => Box::<Candles>::default(),
        (Nature::History(key), _) => Box::new(History::new(key)),
        (Nature::Events, _) => Box::new(Events),
        (Nature::Book, Some(_)) => Box::new(BookTracker::new(upstream.swaps_blocks())),
        (Nature::Book, None) => Box::new(Opaque::new(false)),
        (Nature::Opaque { heals_on_subscribing }, _) => Box::new(Opaque::new(heals_on_subscribing)),
    }
}

/// Messages that each stand alone, of which nothing needs to be kept.
struct Events;

impl Tracker for Events {
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Desync> {
        audience.broadcast(&data.frame);
        Ok(())
    }

    fn greet(&mut self, _: &Recipient) {}

    fn survives_interruption(&mut self) -> bool {
        false
    }
}
