//! `triggerBook`: one coin's untriggered stop and take-profit orders, and then each block's changes to them.

use std::sync::Arc;

use hypergate_core::json::{put, put_array};
use hypergate_core::{Coin, Stamp};

use super::l4_json::ORDER_BYTES;
use crate::channel::Channel;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{SnapshotKind, Start, Viewer};
use crate::message::{Frame, LazyFrame, Message, Messages};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TriggerBook(Coin);

impl Channel for TriggerBook {
    type View = Option<Arc<LazyFrame>>;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        subscription.coin().map(Self)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Orders, Kind::Sync]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Coin(self.0.clone())]
    }

    fn view(&self, market: &mut Viewer, _: &mut Start) -> Result<Self::View, Error> {
        let found = market.market(&self.0)?;
        if !market.books.knows_untriggered {
            return Err(Error::unavailable(
                "the snapshot had no untriggered orders: it needs includeTriggerOrders, and no --no-trigger-book",
            ));
        }
        let stamp = market.books.stamp;
        let make = || self.snapshot(stamp, found.untriggered.values());
        Ok((!found.is_stale).then(|| market.snapshot(&self.0, SnapshotKind::Untriggered, make)))
    }

    fn greet(self: &Arc<Self>, (): &mut (), snapshot: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        if let Some(snapshot) = snapshot.take() {
            joiner.out.push(Message::Lazy(snapshot));
        }
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        for fresh in publication.resynced(|coin| *coin == self.0) {
            out.push(Message::Lazy(self.snapshot(publication.stamp, fresh.untriggered.iter())));
        }
        let Some(orders) = publication.orders() else { return };
        let changed = orders.get(&self.0).map(|own| own.untriggered());
        let Some(changed) = changed.filter(|changed| !changed.is_empty()) else { return };
        out.stream(message("Updates", &self.0, orders.stamp, changed.len() * ORDER_BYTES, |out| {
            put_orders(out, "added", changed.values().flatten());
            put!(out, r#","removed":"#);
            put_array(out, changed.iter().filter(|(_, order)| order.is_none()), |out, (oid, _)| put!(out, oid));
        }));
    }
}

impl TriggerBook {
    fn snapshot<'a>(&self, stamp: Stamp, orders: impl ExactSizeIterator<Item = &'a Arc<[u8]>>) -> Arc<LazyFrame> {
        let (coin, bytes) = (self.0.clone(), orders.len() * ORDER_BYTES);
        LazyFrame::new(orders.len() * size_of::<Arc<[u8]>>(), bytes, || {
            let orders: Vec<_> = orders.cloned().collect();
            move || message("Snapshot", &coin, stamp, bytes, |out| put_orders(out, "orders", orders.iter()))
        })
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
