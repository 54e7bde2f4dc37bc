//! `liquidationFills`: both sides of every liquidation.

use super::fill_pairs::message;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::Stream;
use crate::fanout::Subscriber;
use crate::protocol::{Dialect, Invalid, Subscription};

#[derive(Default)]
pub struct LiquidationFills {
    /// Without and with `aggregateByTime`.
    subscribers: [Vec<Subscriber>; 2],
}

impl Channel for LiquidationFills {
    /// Whether to aggregate.
    type Topic = bool;
    const TYPE: &str = "liquidationFills";
    const NEEDS: Option<Stream> = Some(Stream::Fills);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<bool, Invalid> {
        if ["addresses", "users", "user"].iter().any(|key| subscription.has(key)) {
            return Err(Invalid::Subscription);
        }
        subscription.or_default("aggregateByTime", false)
    }

    fn join(&mut self, &aggregates: &bool, joiner: Joiner<bool>, _: &mut Context) {
        self.subscribers[usize::from(aggregates)].push(joiner.who);
    }

    fn leave(&mut self, &aggregates: &bool, who: Subscriber, _: &Context) {
        self.subscribers[usize::from(aggregates)].retain(|&other| other != who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let Event::Fills(batch) = event else { return };
        let fills: Vec<_> = batch.fills.iter().filter(|fill| fill.liquidation.is_some()).collect();
        for (subscribers, aggregates) in self.subscribers.iter().zip([false, true]) {
            if !fills.is_empty() && !subscribers.is_empty() {
                let frame = message(Self::TYPE, &fills, aggregates, None);
                subscribers.iter().for_each(|&who| cx.out.send(who, &frame));
            }
        }
    }
}
