//! The six channels that send a user's history, and then what is added to it.

use std::iter;
use std::sync::Arc;

use foldhash::HashSet;
use hypergate_core::json::{Put, put, put_array};
use hypergate_core::{Address, Millis, Stamp};
use serde::Deserialize;
use serde_json::Value;

use crate::aggregate::merge_fills;
use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::histories::Chunk;
use crate::market::history_kinds::{HistoryKind, Wanted};
use crate::market::{Start, Viewer};
use crate::message::{Deferred, Extent, Message, Messages};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

/// The most that a first message holds, as in Hyperliquid's own histories.
const MAX_HISTORY_ITEMS: usize = 2_000;
const ITEM_BYTES: usize = 400;
const PARSED_ITEM_BYTES: usize = 2_048;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserHistory<K> {
    user: Address,
    aggregates: bool,
    /// As Hyperliquid does, which has another channel for them.
    hides_slices: bool,
    kind: K,
}

/// The search of everyone's recent items for those of one user.
#[derive(Default)]
pub struct Search {
    unsearched: Vec<Chunk>,
    newest_first: Vec<Box<[u8]>>,
}

impl<K: HistoryKind> Channel for UserHistory<K> {
    type View = Search;
    type State = ();

    fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Error> {
        let hides_slices = K::ARE_FILLS && dialect == Dialect::Hyperliquid;
        let aggregates = K::ARE_FILLS && subscription.or_default("aggregateByTime", false)?;
        Ok(Self { user: subscription.address("user")?, aggregates, hides_slices, kind: K::default() })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Always.unless(self.aggregates)
    }

    fn kinds(&self) -> &'static [Kind] {
        const { &[K::KIND] }
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::User(self.user)]
    }

    fn shows_past(&self) -> bool {
        true
    }

    fn history_request(&self, now: Stamp) -> Option<Value> {
        Some(K::request(self.user, now.time))
    }

    fn view(&self, market: &mut Viewer, _: &mut Start) -> Result<Search, Error> {
        if K::KIND == Kind::Statuses {
            market.leases.push(market.state.tape.histories.watch(self.user));
        }
        Ok(Search { unsearched: market.state.tape.histories.chunks::<K>(), newest_first: Vec::new() })
    }

    fn greet(self: &Arc<Self>, (): &mut (), search: &mut Search, joiner: &mut Joiner) -> Greeting {
        if joiner.start.resume_after.is_some() {
            return Greeting::Done;
        }
        let height = joiner.start.wants_heights.then_some(joiner.cut.events.height);
        let room = MAX_HISTORY_ITEMS - search.newest_first.len();
        if let Some(chunk) = search.unsearched.pop().filter(|_| room > 0) {
            let own = chunk.iter().rev().flat_map(|items| items.of(self.user).rev());
            search.newest_first.extend(own.filter(|item| self.shows(item)).take(room).map(Box::from));
            return Greeting::More;
        }
        let seen = std::mem::take(&mut search.newest_first);
        // An empty first message would say that there is no history.
        if joiner.start.lacks_history && seen.is_empty() {
            return Greeting::Done;
        }
        let upstream = std::mem::take(&mut joiner.start.upstream_history);
        if upstream.is_empty() && (!self.aggregates || seen.is_empty()) {
            let seen: Vec<&[u8]> = seen.iter().rev().map(|item| &item[..]).collect();
            self.send_first(&seen, &mut joiner.out);
            return Greeting::Done;
        }
        let (topic, now) = (self.clone(), joiner.cut.events.time);
        let weight = (seen.len() + upstream.len()) * PARSED_ITEM_BYTES;
        let first = iter::once_with(move || {
            let items = merge_histories::<K>(upstream, parse(seen.iter().rev()), now);
            let mut out = Messages::new(height.map(|height| (height, Extent::Whole)));
            topic.send_first(&if topic.aggregates { aggregate(topic.user, items) } else { items }, &mut out);
            out.into_vec()
        });
        let frames =
            first.flatten().filter_map(|message| if let Message::Stream(frame) = message { Some(frame) } else { None });
        joiner.deferred = Some(Deferred::new(weight, frames));
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(items) = publication.update().and_then(|update| K::items(update, Wanted::User(self.user))) else {
            return;
        };
        let own: Vec<&[u8]> = items.of(self.user).filter(|item| self.shows(item)).collect();
        if own.is_empty() {
            return;
        }
        out.event(160 + own.len() * ITEM_BYTES, |out| match self.aggregates {
            true => self.put_unclosed(out, false, &aggregate(self.user, parse(own.iter()))),
            false => self.put_unclosed(out, false, &own),
        });
    }
}

impl<K: HistoryKind> UserHistory<K> {
    fn shows(&self, item: &[u8]) -> bool {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Slice {
            twap_id: Option<u64>,
        }
        !self.hides_slices || serde_json::from_slice(item).is_ok_and(|Slice { twap_id }| twap_id.is_none())
    }

    fn send_first(&self, items: &[impl Put], out: &mut Messages) {
        out.event(160 + items.len() * ITEM_BYTES, |out| self.put_unclosed(out, true, items));
    }

    /// Writes a message without its last brace.
    fn put_unclosed(&self, out: &mut Vec<u8>, is_snapshot: bool, items: &[impl Put]) {
        let mark = if is_snapshot { r#""isSnapshot":true,"# } else { "" };
        put!(out, r#"{"channel":""#, K::TYPE, r#"","data":{"#, mark, r#""user":"#, self.user, ",\"", K::LIST, "\":");
        put_array(out, items, |out, item| item.put(out));
        out.push(b'}');
    }
}

fn parse(items: impl Iterator<Item = impl AsRef<[u8]>>) -> Vec<Value> {
    items.filter_map(|item| serde_json::from_slice(item.as_ref()).ok()).collect()
}

fn aggregate(user: Address, fills: Vec<Value>) -> Vec<Value> {
    merge_fills(fills.into_iter().map(|fill| (user, fill))).into_iter().map(|(_, fill)| fill).collect()
}

/// Oldest first. The upstream may be ahead of our node, and what it has from `now` on is yet to be streamed.
fn merge_histories<K: HistoryKind>(upstream: Vec<Value>, seen: Vec<Value>, now: Millis) -> Vec<Value> {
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
