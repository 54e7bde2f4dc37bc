//! `orderUpdates`, in Hyperliquid's form: one user's order statuses.

use crate::channels::watchers::Watchers;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::Address;
use crate::domain::json::{put, put_array};
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

#[derive(Default)]
pub struct OrderUpdates {
    watchers: Watchers<Address>,
}

impl Channel for OrderUpdates {
    type Topic = Address;
    const TYPE: &str = "orderUpdates";

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Address, Invalid> {
        subscription.address("user")
    }

    fn join(&mut self, user: &Address, joiner: Joiner<Address>, _: &mut Context) {
        self.watchers.add(user, &[*user], joiner.who);
    }

    fn leave(&mut self, user: &Address, who: Subscriber, _: &Context) {
        self.watchers.remove(user, &[*user], who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let Event::Statuses(stamp, statuses) = event else { return };
        for (group, statuses) in
            self.watchers.gather(statuses.iter().filter_map(|status| Some((status.user()?, status))))
        {
            let frame = Frame::build(64 + statuses.len() * 260, |out| {
                put!(out, r#"{"channel":"orderUpdates","data":"#);
                put_array(out, statuses, |out, status| {
                    let order = &status.order;
                    put!(out, r#"{"order":{"coin":"#, order.coin_to_timestamp(), r#","origSz":"#, order.orig_sz());
                    if order.cloid() != b"null" {
                        put!(out, r#","cloid":"#, order.cloid());
                    }
                    put!(out, r#"},"status":"#, status.word(), r#","statusTimestamp":"#);
                    put!(out, status.time().unwrap_or(stamp.time), "}");
                });
                out.push(b'}');
            });
            group.send(&frame, cx.out);
        }
    }
}
