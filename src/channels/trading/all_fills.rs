//! `allFills`: both sides of every trade, in one coin or in all.

use foldhash::HashMap;

use super::fill_pairs::message;
use super::resumable::{FillsHeight, Listeners};
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::{Coin, Stream};
use crate::events::Fill;
use crate::fanout::Subscriber;
use crate::protocol::{Dialect, Invalid, Subscription};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    coin: Option<Coin>,
    aggregates: bool,
}

impl Topic {
    fn select<'a>(&self, fills: &'a [Fill<'a>]) -> Vec<&'a Fill<'a>> {
        fills.iter().filter(|fill| self.coin.as_ref().is_none_or(|coin| *coin == fill.coin)).collect()
    }
}

#[derive(Default)]
pub struct AllFills {
    listeners: HashMap<Topic, Listeners>,
    height: FillsHeight,
}

impl Channel for AllFills {
    type Topic = Topic;
    const TYPE: &str = "allFills";
    const NEEDS: Option<Stream> = Some(Stream::Fills);
    const REPLAYS: Option<Stream> = Some(Stream::Fills);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        let coin = subscription.has("coin").then(|| subscription.coin()).transpose()?;
        Ok(Topic { coin, aggregates: subscription.or_default("aggregateByTime", false)? })
    }

    fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
        topic.coin.iter().try_for_each(|coin| cx.coin(coin).map(drop))
    }

    fn join(&mut self, topic: &Topic, Joiner { who, past, .. }: Joiner<Topic>, cx: &mut Context) {
        self.listeners.entry(topic.clone()).or_default().add(who, &past);
        let (topic, Some(resume)) = (topic.clone(), past.resume) else { return };
        self.height.replay(who, resume.after, cx, move |fills, height| {
            let fills = topic.select(fills);
            (!fills.is_empty()).then(|| message(Self::TYPE, &fills, topic.aggregates, Some(height)))
        });
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, _: &Context) {
        let listeners = self.listeners.entry(topic.clone()).or_default();
        listeners.remove(who);
        if listeners.is_empty() {
            self.listeners.remove(topic);
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        self.height.follow(event, cx);
        let Event::Fills(batch) = event else { return };
        if self.listeners.is_empty() || batch.fills.is_empty() {
            return;
        }
        let coins = batch.trades_by_coin().map(|trades| Some(trades[0].fill.coin.clone())).chain([None]);
        for topic in coins.flat_map(|coin| [false, true].map(|aggregates| Topic { coin: coin.clone(), aggregates })) {
            if let Some(listeners) = self.listeners.get(&topic) {
                let fills = topic.select(batch.fills);
                listeners
                    .send(batch.stamp.height, cx.out, |height| message(Self::TYPE, &fills, topic.aggregates, height));
            }
        }
    }
}
