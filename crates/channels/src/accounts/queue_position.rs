//! `queuePosition`: each of a user's resting orders, with what is ahead of it at its price.

use std::sync::Arc;

use hypergate_core::json::{put, put_array};
use hypergate_core::{Address, Coin, Stamp};

use crate::channel::Channel;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{Start, Viewer};
use crate::message::{Frame, LazyFrame, Message, Messages};
use crate::protocol::{Dialect, Subscription, refuse_stray_filters};
use crate::publication::{Content, Kind, Place, Publication, QueueNews, Subject};

const PLACE_BYTES: usize = 128;
/// A message of more orders than this is encoded on a worker thread.
const MAX_INLINE_ORDERS: usize = 1_000;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QueuePosition(Address);

impl Channel for QueuePosition {
    type View = QueueNews;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        refuse_stray_filters(subscription, &["user"])?;
        subscription.address("user").map(Self).map_err(|_| Error::unavailable("user must be 0x and 40 hex digits"))
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Queues, Kind::Sync]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::User(self.0)]
    }

    /// The user may have an order in any book.
    fn covers(&self, _: &Coin) -> bool {
        true
    }

    fn view(&self, market: &mut Viewer, _: &mut Start) -> Result<QueueNews, Error> {
        let (snapshot, lease) = market.state.queues.lease(self.0, market.books)?;
        market.leases.push(lease);
        Ok(snapshot)
    }

    fn greet(self: &Arc<Self>, (): &mut (), snapshot: &mut QueueNews, joiner: &mut Joiner) -> Greeting {
        self.send(joiner.cut.stamp, std::mem::take(snapshot), &mut joiner.out);
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        if let Content::Queues(by_user) = &publication.content
            && let Some(news) = by_user.get(&self.0)
        {
            self.send(publication.stamp, news.clone(), out);
        }
    }
}

impl QueuePosition {
    fn send(&self, stamp: Stamp, news: QueueNews, out: &mut Messages) {
        let (user, count) = (self.0, news.orders.len());
        if count <= MAX_INLINE_ORDERS {
            return out.stream(message(user, stamp, news));
        }
        let prepare = || move || message(user, stamp, news);
        out.push(Message::Lazy(LazyFrame::new(count * size_of::<Place>(), count * PLACE_BYTES, prepare)));
    }
}

fn message(user: Address, stamp: Stamp, mut news: QueueNews) -> Frame {
    news.orders.sort_unstable_by(|a, b| (a.oid, &a.coin).cmp(&(b.oid, &b.coin)));
    news.removed.sort_unstable();
    news.removed.dedup();
    Frame::build(200 + news.orders.len() * PLACE_BYTES, |out| {
        put!(out, r#"{"channel":"queuePosition","data":{"user":"#, user);
        put!(out, r#","time":"#, stamp.time, r#","block_height":"#, stamp.height);
        if news.is_snapshot {
            put!(out, r#","isSnapshot":true"#);
        }
        if !news.stale.is_empty() {
            put!(out, r#","stale":"#);
            put_array(out, &news.stale, |out, coin| put!(out, coin));
        }
        put!(out, r#","removed":"#);
        put_array(out, &news.removed, |out, oid| put!(out, oid));
        put!(out, r#","orders":"#);
        put_array(out, &news.orders, put_place);
        put!(out, "}}");
    })
}

fn put_place(out: &mut Vec<u8>, place: &Place) {
    put!(out, r#"{"coin":"#, place.coin, r#","oid":"#, place.oid, r#","side":"#, place.side, r#","px":"#, place.px);
    put!(out, r#","sz":"#, place.sz, r#","ordersAhead":"#, place.orders_ahead, r#","szAhead":"#, place.sz_ahead, "}");
}
