//! What the channels share that send one `Updates` for a block, with an entry for each coin that changed.

use std::hash::Hash;

use foldhash::HashMap;

use crate::book::{Books, CoinId};
use crate::channels::Context;
use crate::channels::coins::Coins;
use crate::domain::json::{put, put_array};
use crate::domain::{Height, Stamp};
use crate::fanout::{Clients, Frame, Subscriber};

/// The subscribers of one topic.
pub struct Bundle {
    pub coins: Coins,
    /// Sorted. Empty for a wildcard.
    named: Vec<CoinId>,
    /// Each with the last block that it has already.
    pub subscribers: Vec<(Subscriber, Height)>,
}

impl Bundle {
    /// Which of the `changed` coins, a sorted list, it covers. Gives their places in the list.
    pub fn select(&self, changed: &[CoinId], books: &Books) -> Vec<usize> {
        if self.coins.is_wildcard() {
            return (0..changed.len()).filter(|&place| self.coins.covers(&books[changed[place]].coin)).collect();
        }
        self.named.iter().filter_map(|coin| changed.binary_search(coin).ok()).collect()
    }

    /// Those who do not have the block yet.
    pub fn due(&self, height: Height) -> impl Iterator<Item = Subscriber> {
        self.subscribers.iter().filter(move |&&(_, has)| has < height).map(|&(who, _)| who)
    }

    pub fn send(&self, frame: &Frame, height: Height, out: &mut Clients) {
        self.due(height).for_each(|who| out.send(who, frame));
    }
}

pub struct Bundles<T>(pub HashMap<T, Bundle>);

impl<T> Default for Bundles<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<T: Clone + Eq + Hash> Bundles<T> {
    /// `coins` are the topic's.
    pub fn add(&mut self, topic: &T, coins: &Coins, subscriber: (Subscriber, Height), books: &Books) {
        let bundle = self.0.entry(topic.clone()).or_insert_with(|| {
            let mut named = if coins.is_wildcard() { Vec::new() } else { coins.shown(books) };
            named.sort_unstable();
            Bundle { coins: coins.clone(), named, subscribers: Vec::new() }
        });
        bundle.subscribers.push(subscriber);
    }

    /// Gives the last block that the subscriber had when it joined.
    pub fn remove(&mut self, topic: &T, who: Subscriber) -> Height {
        let Some(bundle) = self.0.get_mut(topic) else { return 0 };
        let had = bundle.subscribers.extract_if(.., |(other, _)| *other == who).last().map_or(0, |(_, had)| had);
        if bundle.subscribers.is_empty() {
            self.0.remove(topic);
        }
        had
    }

    /// Sends entries that have `seq`. `put_content` writes the keys that follow `prev_seq`.
    pub fn send_numbered(
        &self,
        channel: &str,
        changed: &[CoinId],
        counters: &Counters,
        cx: &mut Context,
        put_content: impl Fn(&mut Vec<u8>, CoinId),
    ) {
        let (books, mut entries) = (cx.books, None);
        for bundle in self.0.values() {
            let entries = entries.get_or_insert_with(|| Entries::new(changed.len()));
            let entries = entries.at(&bundle.select(changed, books), |place, out| {
                let (coin, seq) = (&books[changed[place]].coin, counters.get(changed[place]));
                put!(out, r#"{"coin":"#, coin, r#","seq":"#, seq, r#","prev_seq":"#, seq.saturating_sub(1));
                put_content(out, changed[place]);
                out.push(b'}');
            });
            if !entries.is_empty() {
                bundle.send(&updates(channel, books.stamp, Some(cx.epoch), &entries), books.stamp.height, cx.out);
            }
        }
    }
}

/// Each coin's `seq` in this epoch.
#[derive(Default)]
pub struct Counters(HashMap<CoinId, u64>);

impl Counters {
    pub fn get(&self, coin: CoinId) -> u64 {
        self.0.get(&coin).copied().unwrap_or(0)
    }

    pub fn advance(&mut self, changed: &[CoinId]) {
        changed.iter().for_each(|&coin| *self.0.entry(coin).or_default() += 1);
    }

    /// The keys of an `/info` snapshot, up to the value of `levels`.
    pub fn snapshot_start(&self, coin: CoinId, cx: &Context) -> Vec<u8> {
        let (mut json, Stamp { height, time }) = (Vec::new(), cx.books.stamp);
        put!(&mut json, r#"{"coin":"#, cx.books[coin].coin, r#","time":"#, time, r#","height":"#, height);
        put!(&mut json, r#","epoch":""#, cx.epoch, r#"","seq":"#, self.get(coin), r#","levels":"#);
        json
    }
}

/// A block's entries, each encoded once and only if someone needs it.
pub struct Entries(Vec<Vec<u8>>);

impl Entries {
    pub fn new(count: usize) -> Self {
        Self(vec![Vec::new(); count])
    }

    /// The entries at these places, which `encode` writes on first need.
    pub fn at(&mut self, places: &[usize], mut encode: impl FnMut(usize, &mut Vec<u8>)) -> Vec<&[u8]> {
        for &place in places {
            if self.0[place].is_empty() {
                encode(place, &mut self.0[place]);
            }
        }
        places.iter().map(|&place| &self.0[place][..]).collect()
    }
}

pub fn updates(channel: &str, stamp: Stamp, epoch: Option<&str>, entries: &[impl AsRef<[u8]>]) -> Frame {
    Frame::build(256 + entries.iter().map(|entry| entry.as_ref().len() + 1).sum::<usize>(), |out| {
        put!(out, r#"{"channel":""#, channel, r#"","data":{"Updates":{"time":"#, stamp.time);
        put!(out, r#","block_height":"#, stamp.height);
        if let Some(epoch) = epoch {
            put!(out, r#","epoch":""#, epoch, r#"","cursor":""#, stamp.height, ":", stamp.time, "\"");
        }
        put!(out, r#","book_diffs":"#);
        put_array(out, entries, |out, entry| out.extend_from_slice(entry.as_ref()));
        put!(out, "}}}");
    })
}
