//! `l4Book`: every order of one book, and then every block's statuses and diffs.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::checksum::QueueChecksum;
use super::l4_json;
use crate::book::CoinId;
use crate::channels::{Channel, Context, Event, Joiner, Orders, REPLAY_BYTES};
use crate::domain::{Block, Coin, Height, Stream};
use crate::events::{self, BadEvent, Diff, Status};
use crate::fanout::{Deferred, Frame, SharedFrame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};
use crate::ws::Close;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    coin: Coin,
    options: Options,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Options {
    checksum: bool,
    rejections: bool,
}

#[derive(Default)]
struct Feed {
    /// Each with the last block that it has already.
    subscribers: BTreeMap<Options, Vec<(Subscriber, Height)>>,
    /// Kept while anyone asks for it.
    checksum: Option<QueueChecksum>,
    /// Without and with the checksum.
    snapshots: [SharedFrame; 2],
}

#[derive(Default)]
pub struct L4Book {
    feeds: HashMap<CoinId, Feed>,
}

impl Channel for L4Book {
    type Topic = Topic;
    const TYPE: &str = "l4Book";
    const REPLAYS: Option<Stream> = Some(Stream::Diffs);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        let checksum = subscription.optional("checksum")?.unwrap_or(false);
        let rejections = subscription.optional("rejections")?.unwrap_or(true);
        Ok(Topic { coin: subscription.coin()?, options: Options { checksum, rejections } })
    }

    fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
        cx.coin(&topic.coin).map(drop)
    }

    fn join(&mut self, topic: &Topic, Joiner { who, past, .. }: Joiner<Topic>, cx: &mut Context) {
        let Ok(coin) = cx.coin(&topic.coin) else { return };
        let feed = self.feeds.entry(coin).or_default();
        feed.subscribers.entry(topic.options).or_default().push((who, past.known_height()));
        if topic.options.checksum && feed.checksum.is_none() {
            feed.checksum = Some(QueueChecksum::of(&cx.books[coin].book));
        }
        match past.resume {
            None => feed.send_snapshot(coin, who, topic.options, cx),
            Some(resume) if resume.after < cx.books.stamp.height => {
                let (topic, blocks) = (topic.clone(), cx.archive.blocks(resume.after, cx.books.stamp.height));
                let steps = blocks.map(move |block| {
                    block.ok().and_then(|block| replay(&block, &topic).ok()).ok_or(Close::REPLAY_FAILED)
                });
                cx.out.send_deferred(who, Deferred::in_steps(REPLAY_BYTES, steps));
            }
            Some(_) => {}
        }
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, cx: &Context) {
        let Ok(coin) = cx.coin(&topic.coin) else { return };
        let feed = self.feeds.entry(coin).or_default();
        feed.subscribers.entry(topic.options).or_default().retain(|&(other, _)| other != who);
        feed.subscribers.retain(|_, subscribers| !subscribers.is_empty());
        if !feed.subscribers.keys().any(|options| options.checksum) {
            feed.checksum = None;
        }
        if feed.subscribers.is_empty() {
            self.feeds.remove(&coin);
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        match event {
            Event::Reset => self.feeds.iter_mut().for_each(|(&coin, feed)| feed.start_again(coin, cx)),
            Event::Orders(orders) if !self.feeds.is_empty() => {
                for coin in orders.coins() {
                    if let Some(feed) = self.feeds.get_mut(&coin) {
                        feed.send_updates(coin, orders, cx);
                    }
                }
            }
            _ => {}
        }
    }
}

impl Feed {
    fn checksum_for(&self, options: Options) -> Option<u32> {
        self.checksum.as_ref().filter(|_| options.checksum).map(|checksum| checksum.sum)
    }

    fn send_snapshot(&mut self, coin: CoinId, who: Subscriber, options: Options, cx: &mut Context) {
        let (market, stamp, checksum) = (&cx.books[coin], cx.books.stamp, self.checksum_for(options));
        let deferred = self.snapshots[usize::from(options.checksum)].deferred(stamp, || {
            let (coin, book) = (market.coin.clone(), market.book.copy());
            (book.bytes(), move || l4_json::snapshot(&coin, stamp, &book, checksum))
        });
        cx.out.send_deferred(who, deferred);
    }

    fn start_again(&mut self, coin: CoinId, cx: &mut Context) {
        let checksum = self.checksum.take().map(|_| QueueChecksum::of(&cx.books[coin].book));
        let before = std::mem::replace(self, Self { checksum, ..Self::default() });
        for (options, subscribers) in before.subscribers {
            for (who, _) in subscribers {
                self.send_snapshot(coin, who, options, cx);
                self.subscribers.entry(options).or_default().push((who, 0));
            }
        }
    }

    fn send_updates(&mut self, coin: CoinId, orders: &Orders, cx: &mut Context) {
        let stamp = cx.books.stamp;
        if let Some(checksum) = &mut self.checksum {
            checksum.follow(&cx.books[coin].book, orders.diffs.of(coin));
        }
        for (&options, subscribers) in &self.subscribers {
            let statuses = orders.statuses.of(coin).filter(|status| options.rejections || !status.is_rejection());
            let diffs = orders.diffs.of(coin).map(|applied| &applied.diff);
            let Some(frame) = l4_json::updates(stamp, statuses, diffs, self.checksum_for(options)) else { continue };
            subscribers.iter().filter(|&&(_, has)| has < stamp.height).for_each(|&(who, _)| cx.out.send(who, &frame));
        }
    }
}

/// A past block's message, if it has one. There is no book to take a checksum of.
fn replay(block: &Block, topic: &Topic) -> Result<Option<Frame>, BadEvent> {
    let (mut respelled_diffs, mut respelled_statuses) = Default::default();
    let mut diffs: Vec<Diff> = events::parse(&block.diffs, &mut respelled_diffs)?;
    let mut statuses: Vec<Status> = events::parse(&block.statuses, &mut respelled_statuses)?;
    diffs.retain(|diff| diff.coin == topic.coin.json());
    statuses.retain(|status| status.order.coin() == topic.coin.json());
    Diff::take_sides(&mut diffs, &statuses);
    let statuses = statuses.iter().filter(|status| topic.options.rejections || !status.is_rejection());
    Ok(l4_json::updates(block.stamp, statuses, diffs.iter(), None))
}
