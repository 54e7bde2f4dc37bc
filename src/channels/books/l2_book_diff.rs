//! `l2BookDiff`: every level of some books, and then each block's changed levels.

use foldhash::HashMap;

use super::bundles::{Bundles, Entries, updates};
use super::checksum::{TotalsChecksums, put_checksum};
use super::l2_replay::{self, CurrentBook};
use super::level_changes::{changed_coins, level_changes};
use super::level_json::{LEVEL_BYTES, Levels};
use crate::book::{Applied, ByCoin, CoinId, Level};
use crate::channels::coins::{Coins, MarketTypes};
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::json::put;
use crate::domain::{Coin, Stamp, Stream};
use crate::fanout::{Frame, SharedFrame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

/// A book with fewer orders is quicker to encode than to hand to another thread.
const SMALL_BOOK: usize = 64;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    coins: Coins,
    checksum: bool,
}

#[derive(Default)]
pub struct L2BookDiff {
    bundles: Bundles<Topic>,
    snapshots: Snapshots,
    /// Whether the last to leave had resumed from a block that we have not reached.
    leaver_was_ahead: bool,
}

#[derive(Default)]
struct Snapshots {
    checksums: TotalsChecksums,
    /// For each book, without and with the checksum.
    shared: HashMap<(CoinId, bool), SharedFrame>,
}

impl Channel for L2BookDiff {
    type Topic = Topic;
    const TYPE: &str = "l2BookDiff";
    const REPLAYS: Option<Stream> = Some(Stream::Diffs);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        let checksum = subscription.optional("checksum")?.unwrap_or(false);
        Ok(Topic { coins: Coins::parse(subscription, MarketTypes::PERP)?, checksum })
    }

    fn replaces(topic: &Topic, earlier: &Topic) -> bool {
        topic.coins.is_wildcard() && earlier.coins.is_wildcard() && topic.checksum == earlier.checksum
    }

    fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
        topic.coins.check(cx)
    }

    fn join(&mut self, topic: &Topic, Joiner { who, past, replaced }: Joiner<Topic>, cx: &mut Context) {
        // One that replaces another is up to date in some coins, so it cannot resume in all.
        let resume = past.resume.filter(|_| replaced.is_none());
        let replaced = replaced.filter(|_| !self.leaver_was_ahead);
        self.bundles.add(topic, &topic.coins, (who, resume.map_or(0, |resume| resume.after)), cx.books);
        match resume {
            None => {
                for coin in topic.coins.shown(cx.books) {
                    if replaced.is_none_or(|old| !old.coins.covers(&cx.books[coin].coin)) {
                        self.snapshots.send(coin, topic.checksum, who, cx);
                    }
                }
            }
            Some(resume) if resume.after < cx.books.stamp.height => {
                let covered = cx.books.iter().filter(|(_, market)| topic.coins.covers(&market.coin));
                let current = covered.map(|(coin, market)| {
                    CurrentBook::of(market, topic.checksum.then(|| self.snapshots.checksums.of(coin, &market.book)))
                });
                let blocks = cx.archive.blocks(resume.after, cx.books.stamp.height);
                let missed = l2_replay::merged(blocks, current.collect(), cx.books.stamp, topic.coins.is_wildcard());
                cx.out.send_deferred(who, missed);
            }
            Some(_) => {}
        }
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, cx: &Context) {
        self.leaver_was_ahead = self.bundles.remove(topic, who) > cx.books.stamp.height;
        if self.bundles.0.is_empty() {
            self.snapshots = Snapshots::default();
        }
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        match event {
            Event::Reset => {
                self.snapshots = Snapshots::default();
                for (topic, bundle) in &mut self.bundles.0 {
                    for (who, has) in &mut bundle.subscribers {
                        *has = 0;
                        // Empty books too: the client may still have levels in them.
                        for (coin, _) in cx.books.iter().filter(|(_, market)| topic.coins.covers(&market.coin)) {
                            self.snapshots.send(coin, topic.checksum, *who, cx);
                        }
                    }
                }
            }
            Event::Levels(diffs) if !self.bundles.0.is_empty() => self.send_updates(diffs, cx),
            _ => {}
        }
    }
}

impl L2BookDiff {
    fn send_updates(&mut self, diffs: &ByCoin<Applied>, cx: &mut Context) {
        let (books, changed) = (cx.books, changed_coins(cx.books, diffs));
        let changes = |coin: CoinId| level_changes(&books[coin].book, diffs.of(coin));
        changed.iter().for_each(|&coin| self.snapshots.checksums.follow(coin, || changes(coin)));

        let mut entries = [false, true].map(|_| Entries::new(changed.len()));
        for (topic, bundle) in &self.bundles.0 {
            let mut places = bundle.select(&changed, books);
            // A wildcard's client has never heard of a book that was empty, and drops its diffs.
            let is_new = |coin| l2_replay::was_empty(books[coin].book.len(), diffs.of(coin).map(|a| a.diff.change));
            for place in places.extract_if(.., |place| topic.coins.is_wildcard() && is_new(changed[*place])) {
                bundle
                    .due(books.stamp.height)
                    .for_each(|who| self.snapshots.send(changed[place], topic.checksum, who, cx));
            }
            let entries = entries[usize::from(topic.checksum)].at(&places, |place, out| {
                let (coin, market) = (changed[place], &books[changed[place]]);
                let checksum = topic.checksum.then(|| self.snapshots.checksums.of(coin, &market.book));
                put_entry(out, &market.coin, &changes(coin).into_iter().collect(), checksum);
            });
            if !entries.is_empty() {
                bundle.send(&updates(Self::TYPE, books.stamp, None, &entries), books.stamp.height, cx.out);
            }
        }
    }
}

impl Snapshots {
    fn send(&mut self, id: CoinId, with_checksum: bool, who: Subscriber, cx: &mut Context) {
        let (market, stamp) = (&cx.books[id], cx.books.stamp);
        let checksum = with_checksum.then(|| self.checksums.of(id, &market.book));
        if market.book.len() < SMALL_BOOK {
            return cx.out.send(who, &snapshot(&market.coin, stamp, &Levels::all(&market.book), checksum));
        }
        let deferred = self.shared.entry((id, with_checksum)).or_default().deferred(stamp, || {
            let (coin, levels) = (market.coin.clone(), Levels::all(&market.book));
            (levels.count() * size_of::<Level>(), move || snapshot(&coin, stamp, &levels, checksum))
        });
        cx.out.send_deferred(who, deferred);
    }
}

pub fn snapshot(coin: &Coin, stamp: Stamp, levels: &Levels, checksum: Option<u32>) -> Frame {
    Frame::build(160 + levels.count() * LEVEL_BYTES, |out| {
        put!(out, r#"{"channel":"l2BookDiff","data":{"Snapshot":{"coin":"#, coin, r#","time":"#, stamp.time);
        put!(out, r#","block_height":"#, stamp.height, r#","levels":"#, levels);
        put_checksum(out, checksum);
        put!(out, "}}}");
    })
}

pub fn put_entry(out: &mut Vec<u8>, coin: &Coin, levels: &Levels, checksum: Option<u32>) {
    put!(out, r#"{"coin":"#, coin, r#","levels":"#, levels);
    put_checksum(out, checksum);
    out.push(b'}');
}
