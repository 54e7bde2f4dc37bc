//! `builderLiquidations`: the liquidations of a builder's users.

use foldhash::HashMap;
use serde_json::{Map, Value, json};

use super::aggregate::merge_fills;
use crate::channels::coins::Dex;
use crate::channels::trading::builder_fills::missing_builder;
use crate::channels::watchers::Watchers;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::{Address, Coin, Stream};
use crate::events::Fill;
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

const POSITIONS_PER_GENERATION: usize = 100_000;
/// A fill ends with these keys, in this order, each `null` if it has no value.
const LAST_KEYS: [&str; 8] =
    ["cloid", "builderFee", "deployerFee", "feeToken", "builder", "twapId", "liquidation", "user"];

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    builder: Address,
    dex: Option<Dex>,
    aggregates: bool,
}

#[derive(Default)]
pub struct BuilderLiquidations {
    watchers: Watchers<Topic>,
    /// The builder of each user's last fill in a coin. When the first map is full, the second is forgotten.
    builders: [HashMap<(Address, Coin), Address>; 2],
}

impl Channel for BuilderLiquidations {
    type Topic = Topic;
    const TYPE: &str = "builderLiquidations";
    const NEEDS: Option<Stream> = Some(Stream::Fills);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        let builder = subscription.address("builder").map_err(|_| missing_builder(Self::TYPE))?;
        let aggregates = subscription.or_default("aggregateByTime", false)?;
        let dex = subscription.optional::<String>("dex")?;
        Ok(Topic { builder, aggregates, dex: dex.map(|name| Dex(if name == "main" { String::new() } else { name })) })
    }

    fn join(&mut self, topic: &Topic, joiner: Joiner<Topic>, _: &mut Context) {
        self.watchers.add(topic, &[topic.builder], joiner.who);
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, _: &Context) {
        self.watchers.remove(topic, &[topic.builder], who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let Event::Fills(batch) = event else { return };
        let liquidated: Vec<_> = batch.fills.iter().filter_map(|fill| Some((self.attribute(fill)?, fill))).collect();
        for (group, fills) in self.watchers.gather(liquidated.into_iter()) {
            let Topic { builder, dex, aggregates } = &group.topic;
            let fills = fills.into_iter().filter(|fill| dex.as_ref().is_none_or(|dex| dex.has(&fill.coin)));
            let fills = fills.filter_map(|fill| Some((fill.user, serde_json::from_str(fill.json).ok()?)));
            let fills = if *aggregates { merge_fills(fills) } else { fills.collect() };
            let pairs: Vec<_> =
                fills.into_iter().filter_map(|(user, fill)| Some((user, spell(fill, user, *builder)?))).collect();
            if !pairs.is_empty() {
                group.send(&Frame::text(&json!({"type": Self::TYPE, "liquidations": pairs}).to_string()), cx.out);
            }
        }
    }
}

impl BuilderLiquidations {
    /// The builder of a liquidated user's fill. Of an ordinary fill, it takes note.
    fn attribute(&mut self, fill: &Fill) -> Option<Address> {
        let position = (fill.user, fill.coin.clone());
        if let Some(liquidation) = fill.liquidation {
            let last = || self.builders.iter().find_map(|builders| builders.get(&position)).copied();
            return fill.builder.or_else(last).filter(|_| liquidation.liquidated_user == Some(fill.user));
        }
        self.builders.iter_mut().for_each(|builders| _ = builders.remove(&position));
        let builder = fill.builder?;
        if self.builders[0].len() >= POSITIONS_PER_GENERATION {
            self.builders[1] = std::mem::take(&mut self.builders[0]);
        }
        self.builders[0].insert(position, builder);
        None
    }
}

fn spell(fill: Value, user: Address, builder: Address) -> Option<Map<String, Value>> {
    let Value::Object(mut fill) = fill else { return None };
    fill.extend([("user".into(), json!(user)), ("builder".into(), json!(builder))]);
    for key in LAST_KEYS {
        let value = fill.shift_remove(key).unwrap_or_default();
        fill.insert(key.into(), value);
    }
    Some(fill)
}
