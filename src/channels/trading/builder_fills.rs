//! `builderFills`: the fills of orders that came through certain builders.

use super::fill_pairs::message;
use crate::channels::accounts::wallets::{ADDRESS_BYTES, MAX_ADDRESSES};
use crate::channels::watchers::Watchers;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::{Address, Stream};
use crate::fanout::Subscriber;
use crate::protocol::{Dialect, Invalid, Subscription};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    builders: Vec<Address>,
    /// `builder` is another subscription than `addresses` with one entry.
    is_list: bool,
    aggregates: bool,
}

#[derive(Default)]
pub struct BuilderFills(Watchers<Topic>);

pub fn missing_builder(kind: &str) -> Invalid {
    Invalid::Because(format!("subscription {kind} requires a 'builder' field"))
}

impl Channel for BuilderFills {
    type Topic = Topic;
    const TYPE: &str = "builderFills";
    const NEEDS: Option<Stream> = Some(Stream::Fills);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        let is_list = subscription.has("addresses");
        let builders = match (is_list, subscription.has("builder")) {
            (true, true) => return Err(Invalid::Subscription),
            (true, false) => subscription.addresses("addresses", MAX_ADDRESSES)?,
            (false, _) => vec![subscription.address("builder").map_err(|_| missing_builder(Self::TYPE))?],
        };
        Ok(Topic { builders, is_list, aggregates: subscription.or_default("aggregateByTime", false)? })
    }

    fn weight(topic: &Topic) -> usize {
        topic.builders.len() * ADDRESS_BYTES
    }

    fn join(&mut self, topic: &Topic, joiner: Joiner<Topic>, _: &mut Context) {
        self.0.add(topic, &topic.builders, joiner.who);
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, _: &Context) {
        self.0.remove(topic, &topic.builders, who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let Event::Fills(batch) = event else { return };
        for (group, fills) in self.0.gather(batch.fills.iter().filter_map(|fill| Some((fill.builder?, fill)))) {
            group.send(&message(Self::TYPE, &fills, group.topic.aggregates, None), cx.out);
        }
    }
}
