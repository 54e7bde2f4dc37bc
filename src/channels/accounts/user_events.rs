//! `userEvents`: a user's fills, funding payments, and the cancels that the exchange made.

use crate::channels::watchers::Watchers;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::{put, put_array};
use crate::domain::{Address, Stream};
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

#[derive(Default)]
pub struct UserEvents {
    watchers: Watchers<Address>,
}

impl Channel for UserEvents {
    type Topic = Address;
    const TYPE: &str = "userEvents";
    const NEEDS: Option<Stream> = Some(Stream::Fills);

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
        match event {
            Event::Fills(batch) => {
                for (group, fills) in self.watchers.gather(batch.fills.iter().map(|fill| (fill.user, fill.json))) {
                    group.send(&message("fills", |out| put_array(out, fills, |out, fill| put!(out, fill))), cx.out);
                }
            }
            Event::Misc(misc) => {
                for (user, payments) in self.watchers.users_in(&misc.fundings) {
                    for frame in payments.into_iter().map(|payment| message("funding", |out| put!(out, payment))) {
                        self.watchers.of(user).for_each(|group| group.send(&frame, cx.out));
                    }
                }
            }
            Event::Statuses(_, statuses) => {
                // The user's own cancel is `canceled`. The exchange's give their reason, as in `marginCanceled`.
                let cancels = statuses.iter().filter(|status| status.word().ends_with(br#"Canceled""#));
                for (group, orders) in self.watchers.gather(cancels.filter_map(|s| Some((s.user()?, &s.order)))) {
                    let frame = message("nonUserCancel", |out| {
                        put_array(out, orders, |out, order| {
                            put!(out, r#"{"coin":"#, order.coin(), r#","oid":"#, order.oid(), "}")
                        });
                    });
                    group.send(&frame, cx.out);
                }
            }
            _ => {}
        }
    }
}

fn message(kind: &str, put_value: impl FnOnce(&mut Vec<u8>)) -> Frame {
    Frame::build(512, |out| {
        put!(out, r#"{"channel":"user","data":{""#, kind, "\":");
        put_value(out);
        put!(out, "}}");
    })
}
