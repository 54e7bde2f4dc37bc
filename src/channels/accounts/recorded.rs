//! The channels that send a user's history, and then what is added to it. [`histories`](super::histories) has the kinds.

use std::collections::VecDeque;
use std::iter;
use std::marker::PhantomData;
use std::sync::Arc;

use foldhash::HashSet;
use serde_json::Value;

use super::aggregate::merge_fills;
use crate::channels::watchers::Watchers;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::{Put, put, put_array};
use crate::domain::{Address, Millis, Stamp, Stream};
use crate::events::UserItems;
use crate::fanout::{Deferred, Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

/// The most that a first message holds, as in Hyperliquid's own histories.
const MAX_HISTORY_ITEMS: usize = 2_000;
/// For an item from the upstream, parsed.
const UPSTREAM_ITEM_BYTES: usize = 2_048;

pub trait Kind: 'static {
    const TYPE: &str;
    /// The key of the items in a message.
    const LIST: &str;
    const NEEDS: Option<Stream>;
    /// The memory for the recent items of all users together. The newest batch is kept whatever its size.
    const HISTORY_BYTES: usize;
    /// A JSON pointer to an item's time.
    const TIME: &str = "/time";
    const MILLIS_PER_TIME_UNIT: u64 = 1;
    /// JSON pointers to what tells an item from the user's others.
    const IDENTITY: &[&str];
    /// Whether the items are fills, which `aggregateByTime` can merge.
    const CAN_AGGREGATE: bool = false;

    fn items(event: &Event, is_watched: impl Fn(Address) -> bool) -> Option<Arc<UserItems>>;

    fn request(user: Address, now: Millis) -> Value;

    /// Turns an element of the answer to [`request`](Self::request) into an item.
    fn from_upstream(element: Value) -> Value {
        element
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Topic {
    user: Address,
    aggregates: bool,
}

pub struct Recorded<K> {
    watchers: Watchers<Topic>,
    history: VecDeque<Arc<UserItems>>,
    history_bytes: usize,
    kind: PhantomData<K>,
}

impl<K> Default for Recorded<K> {
    fn default() -> Self {
        Self { watchers: Watchers::default(), history: VecDeque::new(), history_bytes: 0, kind: PhantomData }
    }
}

impl<K: Kind> Channel for Recorded<K> {
    type Topic = Topic;
    const TYPE: &str = K::TYPE;
    const NEEDS: Option<Stream> = K::NEEDS;

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        let aggregates = K::CAN_AGGREGATE && subscription.or_default("aggregateByTime", false)?;
        Ok(Topic { user: subscription.address("user")?, aggregates })
    }

    fn history_request(topic: &Topic, now: Stamp) -> Option<Value> {
        Some(K::request(topic.user, now.time))
    }

    fn join(&mut self, &topic: &Topic, Joiner { who, past, .. }: Joiner<Topic>, cx: &mut Context) {
        self.watchers.add(&topic, &[topic.user], who);
        let newest_first = self.history.iter().rev().flat_map(|items| items.of(topic.user).rev());
        let seen: Vec<Box<[u8]>> = newest_first.take(MAX_HISTORY_ITEMS).map(Box::from).collect();
        let (upstream, now) = (past.history.unwrap_or_default(), cx.books.stamp.time);
        if upstream.is_empty() && (!topic.aggregates || seen.is_empty()) {
            let seen: Vec<&[u8]> = seen.iter().rev().map(|item| &item[..]).collect();
            return cx.out.send(who, &message::<K>(topic.user, true, &seen));
        }
        let weight = (seen.len() + upstream.len()) * UPSTREAM_ITEM_BYTES;
        let first = iter::once_with(move || {
            let items = merge_histories::<K>(upstream, parse(seen.iter().rev()), now);
            Ok(message::<K>(topic.user, true, &if topic.aggregates { aggregate(topic.user, items) } else { items }))
        });
        cx.out.send_deferred(who, Deferred::new(weight, first));
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, _: &Context) {
        self.watchers.remove(topic, &[topic.user], who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let items = K::items(event, |user| self.watchers.watches(user));
        let Some(items) = items.filter(|items| !items.is_empty()) else { return };
        for (user, items) in self.watchers.users_in(&items) {
            for group in self.watchers.of(user) {
                let frame = match group.topic.aggregates {
                    true => message::<K>(user, false, &aggregate(user, parse(items.iter()))),
                    false => message::<K>(user, false, &items),
                };
                group.send(&frame, cx.out);
            }
        }
        while self.history_bytes > K::HISTORY_BYTES
            && let Some(oldest) = self.history.pop_front()
        {
            self.history_bytes -= oldest.bytes();
        }
        self.history_bytes += items.bytes();
        self.history.push_back(items);
    }
}

fn message<K: Kind>(user: Address, is_snapshot: bool, items: &[impl Put]) -> Frame {
    Frame::build(160 + items.len() * 400, |out| {
        let mark = if is_snapshot { r#""isSnapshot":true,"# } else { "" };
        put!(out, r#"{"channel":""#, K::TYPE, r#"","data":{"#, mark, r#""user":"#, user, ",\"", K::LIST, "\":");
        put_array(out, items, |out, item| item.put(out));
        put!(out, "}}");
    })
}

fn parse(items: impl Iterator<Item = impl AsRef<[u8]>>) -> Vec<Value> {
    items.filter_map(|item| serde_json::from_slice(item.as_ref()).ok()).collect()
}

fn aggregate(user: Address, fills: Vec<Value>) -> Vec<Value> {
    merge_fills(fills.into_iter().map(|fill| (user, fill))).into_iter().map(|(_, fill)| fill).collect()
}

/// Oldest first. The upstream may be ahead of our node, and what it has from `now` on is yet to be streamed.
fn merge_histories<K: Kind>(upstream: Vec<Value>, seen: Vec<Value>, now: Millis) -> Vec<Value> {
    let time = |item: &Value| item.pointer(K::TIME).and_then(Value::as_u64).unwrap_or(0);
    let identity = |item: &Value| K::IDENTITY.iter().map(|part| item.pointer(part).cloned()).collect::<Vec<_>>();
    let known: HashSet<_> = seen.iter().map(identity).collect();
    let mut items: Vec<Value> = upstream.into_iter().map(K::from_upstream).collect();
    items.retain(|item| time(item).saturating_mul(K::MILLIS_PER_TIME_UNIT) < now && !known.contains(&identity(item)));
    // Some histories come newest first, and the fills of one block must keep their order.
    if items.first().map(time) > items.last().map(time) {
        items.reverse();
    }
    items.extend(seen);
    items.sort_by_key(time);
    items.split_off(items.len().saturating_sub(MAX_HISTORY_ITEMS))
}
