//! GoldRush's forms of `userFills`, `orderUpdates` and the ledger, which take a list of wallets and send no history.

use serde_json::Value;

use crate::channels::trading::fill_pairs;
use crate::channels::watchers::Watchers;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::{put, put_array};
use crate::domain::{Address, Stream};
use crate::events::Status;
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

pub const MAX_ADDRESSES: usize = 1_000;
/// For an address in a topic, its copies and the index.
pub const ADDRESS_BYTES: usize = 160;

type Wallets = Vec<Address>;

fn has_list(subscription: &Subscription, kind: &str) -> bool {
    subscription.kind() == kind && (subscription.has("addresses") || subscription.has("users"))
}

fn wallets(subscription: &mut Subscription) -> Result<Wallets, Invalid> {
    match ["addresses", "users", "user"].map(|key| subscription.has(key)) {
        [true, false, false] => subscription.addresses("addresses", MAX_ADDRESSES),
        [false, true, false] => subscription.addresses("users", MAX_ADDRESSES),
        _ => Err(Invalid::Subscription),
    }
}

#[derive(Default)]
pub struct WalletFills(Watchers<(Wallets, bool)>);

impl Channel for WalletFills {
    /// And whether to aggregate.
    type Topic = (Wallets, bool);
    const TYPE: &str = "userFills";
    const NEEDS: Option<Stream> = Some(Stream::Fills);

    fn claims(subscription: &Subscription) -> bool {
        has_list(subscription, Self::TYPE)
    }

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self::Topic, Invalid> {
        Ok((wallets(subscription)?, subscription.or_default("aggregateByTime", false)?))
    }

    fn weight((wallets, _): &Self::Topic) -> usize {
        wallets.len() * ADDRESS_BYTES
    }

    fn join(&mut self, topic: &Self::Topic, joiner: Joiner<Self::Topic>, _: &mut Context) {
        self.0.add(topic, &topic.0, joiner.who);
    }

    fn leave(&mut self, topic: &Self::Topic, who: Subscriber, _: &Context) {
        self.0.remove(topic, &topic.0, who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let Event::Fills(batch) = event else { return };
        for (group, fills) in self.0.gather(batch.fills.iter().map(|fill| (fill.user, fill))) {
            group.send(&fill_pairs::message(Self::TYPE, &fills, group.topic.1, None), cx.out);
        }
    }
}

#[derive(Default)]
pub struct WalletOrders(Watchers<Wallets>);

impl Channel for WalletOrders {
    type Topic = Wallets;
    const TYPE: &str = "orderUpdates";

    fn claims(subscription: &Subscription) -> bool {
        has_list(subscription, Self::TYPE)
    }

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Wallets, Invalid> {
        wallets(subscription)
    }

    fn weight(wallets: &Wallets) -> usize {
        wallets.len() * ADDRESS_BYTES
    }

    fn join(&mut self, wallets: &Wallets, joiner: Joiner<Wallets>, _: &mut Context) {
        self.0.add(wallets, wallets, joiner.who);
    }

    fn leave(&mut self, wallets: &Wallets, who: Subscriber, _: &Context) {
        self.0.remove(wallets, wallets, who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let Event::Statuses(_, statuses) = event else { return };
        for (group, statuses) in self.0.gather(statuses.iter().filter_map(|status| Some((status.user()?, status)))) {
            let frame = Frame::build(64 + statuses.len() * 560, |out| {
                put!(out, r#"{"channel":"orderUpdates","updates":"#);
                put_array(out, statuses, put_update);
                out.push(b'}');
            });
            group.send(&frame, cx.out);
        }
    }
}

fn put_update(out: &mut Vec<u8>, status: &Status) {
    put!(out, r#"{"time":"#, status.time_and_user());
    if status.hash() != b"null" {
        put!(out, r#","hash":"#, status.hash());
    }
    let builder: Value = serde_json::from_slice(status.builder()).unwrap_or_default();
    put!(out, r#","status":"#, status.word(), r#","builder":"#, builder.get("b").unwrap_or(&builder), r#","order":"#);
    status.order.put_goldrush(out);
    out.push(b'}');
}

#[derive(Default)]
pub struct WalletLedger(Watchers<Wallets>);

impl Channel for WalletLedger {
    type Topic = Wallets;
    const TYPE: &str = "userNonFundingLedgerUpdates";
    const NEEDS: Option<Stream> = Some(Stream::Misc);

    fn claims(subscription: &Subscription) -> bool {
        has_list(subscription, Self::TYPE)
    }

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Wallets, Invalid> {
        wallets(subscription)
    }

    fn weight(wallets: &Wallets) -> usize {
        wallets.len() * ADDRESS_BYTES
    }

    fn join(&mut self, wallets: &Wallets, joiner: Joiner<Wallets>, _: &mut Context) {
        self.0.add(wallets, wallets, joiner.who);
    }

    fn leave(&mut self, wallets: &Wallets, who: Subscriber, _: &Context) {
        self.0.remove(wallets, wallets, who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let Event::Misc(misc) = event else { return };
        for (user, updates) in self.0.users_in(&misc.ledger) {
            let frame = Frame::build(512, |out| {
                put!(out, r#"{"channel":"userNonFundingLedgerUpdates","data":{"user":"#, user);
                put!(out, r#","isSnapshot":false,"nonFundingLedgerUpdates":"#);
                put_array(out, updates, |out, update| put!(out, update));
                put!(out, "}}");
            });
            self.0.of(user).for_each(|group| group.send(&frame, cx.out));
        }
    }
}
