//! `triggerBook`: one coin's untriggered stop and take-profit orders, and then each block's changes to them.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::l4_json::ORDER_BYTES;
use crate::book::CoinId;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::{put, put_array};
use crate::domain::{Coin, Stamp};
use crate::fanout::{Frame, SharedFrame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};
use crate::ws::Close;

#[derive(Default)]
struct Feed {
    subscribers: Vec<Subscriber>,
    snapshot: SharedFrame,
}

#[derive(Default)]
pub struct TriggerBook {
    feeds: HashMap<CoinId, Feed>,
}

impl Channel for TriggerBook {
    type Topic = Coin;
    const TYPE: &str = "triggerBook";

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Coin, Invalid> {
        subscription.coin()
    }

    fn check(&self, coin: &Coin, cx: &Context) -> Result<(), Invalid> {
        cx.coin(coin)?;
        let cause = "the snapshot had no untriggered orders: it needs includeTriggerOrders, and no --no-trigger-book";
        if cx.books.knows_untriggered { Ok(()) } else { Err(Invalid::Unavailable(cause)) }
    }

    fn join(&mut self, coin: &Coin, Joiner { who, .. }: Joiner<Coin>, cx: &mut Context) {
        let Ok(coin) = cx.coin(coin) else { return };
        self.feeds.entry(coin).or_default().add(coin, who, cx);
    }

    fn leave(&mut self, coin: &Coin, who: Subscriber, cx: &Context) {
        if let Some(feed) = cx.coin(coin).ok().and_then(|coin| self.feeds.get_mut(&coin)) {
            feed.subscribers.retain(|&other| other != who);
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        match event {
            Event::Reset => {
                for (&coin, feed) in &mut self.feeds {
                    for who in std::mem::take(feed).subscribers {
                        if cx.books.knows_untriggered {
                            feed.add(coin, who, cx)
                        } else {
                            cx.out.close(who, Close::FEED_LOST)
                        }
                    }
                }
            }
            Event::Orders(orders) => {
                let mut changed: BTreeMap<CoinId, BTreeSet<u64>> = BTreeMap::new();
                for &(coin, oid) in orders.untriggered.iter().filter(|(coin, _)| self.feeds.contains_key(coin)) {
                    changed.entry(coin).or_default().insert(oid);
                }
                changed.iter().for_each(|(coin, oids)| self.feeds[coin].send_updates(*coin, oids, cx));
            }
            _ => {}
        }
    }
}

impl Feed {
    fn add(&mut self, coin: CoinId, who: Subscriber, cx: &mut Context) {
        let (market, stamp) = (&cx.books[coin], cx.books.stamp);
        let deferred = self.snapshot.deferred(stamp, || {
            let (coin, orders): (_, Vec<_>) = (market.coin.clone(), market.untriggered.values().cloned().collect());
            let bytes = orders.len() * ORDER_BYTES;
            (bytes, move || message("Snapshot", &coin, stamp, bytes, |out| put_orders(out, "orders", orders.iter())))
        });
        cx.out.send_deferred(who, deferred);
        self.subscribers.push(who);
    }

    fn send_updates(&self, coin: CoinId, oids: &BTreeSet<u64>, cx: &mut Context) {
        let market = &cx.books[coin];
        let frame = message("Updates", &market.coin, cx.books.stamp, oids.len() * ORDER_BYTES, |out| {
            put_orders(out, "added", oids.iter().filter_map(|oid| market.untriggered.get(oid)));
            put!(out, r#","removed":"#);
            put_array(out, oids.iter().filter(|oid| !market.untriggered.contains_key(oid)), |out, oid| put!(out, oid));
        });
        self.subscribers.iter().for_each(|&who| cx.out.send(who, &frame));
    }
}

fn message(kind: &str, coin: &Coin, stamp: Stamp, bytes: usize, put_rest: impl FnOnce(&mut Vec<u8>)) -> Frame {
    Frame::build(160 + bytes, |out| {
        put!(out, r#"{"channel":"triggerBook","data":{""#, kind, r#"":{"coin":"#, coin, r#","time":"#, stamp.time);
        put!(out, r#","block_height":"#, stamp.height);
        put_rest(out);
        put!(out, "}}}");
    })
}

fn put_orders(out: &mut Vec<u8>, key: &str, orders: impl Iterator<Item = impl AsRef<[u8]>>) {
    put!(out, ",\"", key, "\":");
    put_array(out, orders, |out, order| out.extend_from_slice(order.as_ref()));
}
