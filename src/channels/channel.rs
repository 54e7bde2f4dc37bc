//! What a channel is, and what it is told.

use std::hash::Hash;
use std::sync::Arc;

use serde_json::Value;

use crate::book::{Applied, Books, ByCoin, CoinId};
use crate::domain::{Archive, Coin, Height, Stamp, Stream};
use crate::events::{Fill, Misc, Status, Trade, TwapStatus};
use crate::fanout::{Clients, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

/// The functions without `self` run on the connection's task, and the others on the engine, between blocks.
pub trait Channel: Default {
    /// A subscription's meaning. Two that are equal are the same subscription.
    type Topic: Clone + Eq + Hash;

    /// The subscription's `type`.
    const TYPE: &str;
    /// The `/info` requests that [`answer`](Self::answer) takes.
    const QUERIES: &[&str] = &[];
    /// An optional stream that it cannot do without.
    const NEEDS: Option<Stream> = None;
    /// The stream that `fromHeight` replays, if the channel takes that field.
    const REPLAYS: Option<Stream> = None;

    /// For channels that share a type.
    fn claims(subscription: &Subscription) -> bool {
        subscription.kind() == Self::TYPE
    }

    fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self::Topic, Invalid>;

    /// Whether subscribing to `topic` ends the connection's subscription to `earlier`.
    fn replaces(_topic: &Self::Topic, _earlier: &Self::Topic) -> bool {
        false
    }

    /// About how much memory the subscription takes beyond its request, in bytes.
    fn weight(_topic: &Self::Topic) -> usize {
        0
    }

    /// The `/info` request that gives the topic's history, should there be an upstream.
    fn history_request(_topic: &Self::Topic, _now: Stamp) -> Option<Value> {
        None
    }

    /// Refuses a subscription before it is acknowledged.
    fn check(&self, _topic: &Self::Topic, _cx: &Context) -> Result<(), Invalid> {
        Ok(())
    }

    /// Sends the first messages, and adds the subscriber.
    fn join(&mut self, topic: &Self::Topic, joiner: Joiner<Self::Topic>, cx: &mut Context);

    fn leave(&mut self, topic: &Self::Topic, who: Subscriber, cx: &Context);

    fn publish(&mut self, event: &Event, cx: &mut Context);

    /// Does a little of the work that was put off for when no block is waiting. Gives whether there was any.
    fn catch_up(&mut self, _cx: &mut Context) -> bool {
        false
    }

    fn answer(&mut self, _request: &mut Subscription, _dialect: Dialect, _cx: &Context) -> Result<Answer, Invalid> {
        Err(Invalid::Subscription)
    }
}

/// The JSON for an `/info` request.
pub enum Answer {
    Ready(Vec<u8>),
    /// Too big to encode on the engine.
    Slow(Box<dyn FnOnce() -> Vec<u8> + Send>),
}

pub struct Context<'a> {
    pub books: &'a Books,
    pub out: &'a mut Clients,
    pub archive: &'a Arc<dyn Archive>,
    /// A UUID that is new with each [`Event::Reset`].
    pub epoch: &'a str,
}

impl Context<'_> {
    /// An unknown coin makes a subscription invalid.
    pub fn coin(&self, coin: &Coin) -> Result<CoinId, Invalid> {
        self.books.find(coin).ok_or(Invalid::Subscription)
    }
}

pub struct Joiner<'a, T> {
    pub who: Subscriber,
    pub past: Past,
    /// The subscription that this one replaces, which has left already.
    pub replaced: Option<&'a T>,
}

/// What a subscriber gets of the time before it joined.
#[derive(Default)]
pub struct Past {
    /// The request had the key `fromHeight`, if only with `null`.
    pub wants_heights: bool,
    /// Set if the blocks since `fromHeight` can be had.
    pub resume: Option<Resume>,
    /// The elements of the upstream's answer to [`Channel::history_request`].
    pub history: Option<Vec<Value>>,
}

#[derive(Clone, Copy)]
pub struct Resume {
    /// The client has everything up to this block. It may lie ahead of ours.
    pub after: Height,
}

impl Past {
    /// Blocks up to this one must not be sent.
    pub fn known_height(&self) -> Height {
        self.resume.map_or(0, |resume| resume.after)
    }
}

/// A block is published in stages, the most urgent first. The events about books come only while the books are right.
pub enum Event<'a> {
    /// The books are new, or right again. Nothing that was sent about them still holds.
    Reset,
    /// The block's diffs are applied. This is for what is quick to make.
    Tops(&'a ByCoin<'a, Applied<'a>>),
    /// The same, once the quick messages are out.
    Levels(&'a ByCoin<'a, Applied<'a>>),
    /// The block's statuses are read too, and its new orders have their details.
    Orders(&'a Orders<'a>),
    /// A block's statuses, for their users. Like those below, they come once, whatever the state of the books.
    Statuses(Stamp, &'a [Status<'a>]),
    Fills(&'a Fills<'a>),
    Twaps(&'a [TwapStatus]),
    Misc(&'a Misc),
}

pub struct Fills<'a> {
    pub stamp: Stamp,
    pub fills: &'a [Fill<'a>],
    /// Sorted by coin.
    trades: Vec<Trade<'a>>,
}

impl<'a> Fills<'a> {
    pub fn new(stamp: Stamp, fills: &'a [Fill<'a>], mut trades: Vec<Trade<'a>>) -> Self {
        trades.sort_by_key(|trade| &trade.fill.coin);
        Self { stamp, fills, trades }
    }

    /// No slice is empty.
    pub fn trades_by_coin(&self) -> impl Iterator<Item = &[Trade<'a>]> {
        self.trades.chunk_by(|a, b| a.fill.coin == b.fill.coin)
    }
}

pub struct Orders<'a> {
    pub diffs: &'a ByCoin<'a, Applied<'a>>,
    pub statuses: &'a ByCoin<'a, Status<'a>>,
    /// The untriggered orders that came, changed or went.
    pub untriggered: &'a [(CoinId, u64)],
}

impl Orders<'_> {
    /// The coins with a diff or a status, each once.
    pub fn coins(&self) -> impl Iterator<Item = CoinId> {
        self.statuses.coins().chain(self.diffs.coins().filter(|&coin| self.statuses.of(coin).len() == 0))
    }
}
