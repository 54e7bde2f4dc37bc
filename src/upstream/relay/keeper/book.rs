//! An `l4Book` kept from the upstream's stream. Nothing is passed on before it has been found to fit the book.

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::{Keeper, Trouble, broadcast};
use crate::book::{Books, CoinId};
use crate::channels::books::checksum::QueueChecksum;
use crate::channels::books::l4_json;
use crate::domain::{Coin, Height, Millis, Side, Stamp};
use crate::events::{self, Diff, Entry, Event, Status};
use crate::fanout::{self, Frame, SharedFrame};
use crate::upstream::audience::Audience;
use crate::upstream::listener::Listener;
use crate::upstream::relay::incoming::Data;

pub enum BookMessage {
    Snapshot(Box<Loaded>),
    Updates(Updates),
}

pub struct Loaded {
    /// They hold this one coin.
    books: Books,
    coin: CoinId,
    /// That of the `Snapshot`.
    first_height: Height,
    /// If the upstream sends checksums, the book is held against them.
    checksum: Option<QueueChecksum>,
    snapshot: SharedFrame,
}

pub struct Updates {
    stamp: Stamp,
    /// In the node's spelling, which is quick to read again.
    statuses: Vec<u8>,
    diffs: Vec<u8>,
    checksum: Option<u32>,
}

#[derive(Deserialize)]
enum Sent<'a> {
    Snapshot {
        coin: String,
        time: Millis,
        #[serde(alias = "height")]
        block_height: Height,
        #[serde(borrow)]
        levels: [Vec<&'a RawValue>; 2],
        checksum: Option<u32>,
    },
    Updates {
        time: Millis,
        #[serde(alias = "height")]
        block_height: Height,
        order_statuses: &'a RawValue,
        book_diffs: &'a RawValue,
        checksum: Option<u32>,
    },
}

impl BookMessage {
    /// Takes a message's `data`.
    pub fn parse(json: &str) -> Option<Self> {
        Some(match serde_json::from_str(json).ok()? {
            Sent::Snapshot { coin, time, block_height: height, levels, checksum } => {
                Self::Snapshot(Box::new(Loaded::new(&Coin::named(&coin), Stamp { height, time }, &levels, checksum)?))
            }
            Sent::Updates { time, block_height: height, order_statuses, book_diffs, checksum } => {
                let (mut statuses, mut diffs) = (Vec::new(), Vec::new());
                events::parse::<Status>(order_statuses.get().as_bytes(), &mut statuses).ok()?;
                events::parse::<Diff>(book_diffs.get().as_bytes(), &mut diffs).ok()?;
                let or_sent = |respelled: Vec<u8>, sent: &RawValue| {
                    if respelled.is_empty() { sent.get().as_bytes().to_vec() } else { respelled }
                };
                let (statuses, diffs) = (or_sent(statuses, order_statuses), or_sent(diffs, book_diffs));
                Self::Updates(Updates { stamp: Stamp { height, time }, statuses, diffs, checksum })
            }
        })
    }
}

impl Loaded {
    fn new(name: &Coin, stamp: Stamp, levels: &[Vec<&RawValue>; 2], checksum: Option<u32>) -> Option<Self> {
        let (mut books, mut respelled) = (Books::default(), Vec::new());
        let coin = books.list(name.json()).ok()?;
        for (side, orders) in Side::BOTH.into_iter().zip(levels) {
            for order in orders {
                let order: Value = serde_json::from_str(order.get()).ok()?;
                respelled.clear();
                Entry::respell(&json!([order["user"], order]), &mut respelled);
                let (entry, _) = Entry::scan(&respelled)?;
                (entry.order.side() == Some(side) && entry.order.coin() == name.json()).then_some(())?;
                books.load(coin, &entry).ok()?;
            }
        }
        books.finish_loading(coin);
        books.stamp = stamp;
        let ours = checksum.map(|_| QueueChecksum::of(&books[coin].book));
        let loaded = Self { books, coin, first_height: stamp.height, checksum: ours, snapshot: SharedFrame::default() };
        (loaded.sum() == checksum).then_some(loaded)
    }

    fn sum(&self) -> Option<u32> {
        self.checksum.as_ref().map(|checksum| checksum.sum)
    }

    fn send_snapshot(&mut self, to: &Listener) {
        let (market, stamp, checksum) = (&self.books[self.coin], self.books.stamp, self.sum());
        let deferred = self.snapshot.deferred(stamp, || {
            let (coin, book) = (market.coin.clone(), market.book.copy());
            (book.bytes(), move || l4_json::snapshot(&coin, stamp, &book, checksum))
        });
        to.outbox.enqueue([fanout::Entry::Deferred(deferred)]);
    }

    /// Gives the message to pass on, if there is one. After an error the book is wrong.
    fn apply(&mut self, Updates { stamp, statuses, diffs, checksum }: &Updates) -> Result<Option<Frame>> {
        let last = self.books.stamp.height;
        // GoldRush's stream may start a little before its snapshot.
        if stamp.height <= last && last == self.first_height {
            return Ok(None);
        }
        ensure!(stamp.height > last, "block {} came after {last}", stamp.height);
        let (mut respelled_diffs, mut respelled_statuses) = Default::default();
        let mut diffs: Vec<Diff> = events::parse(diffs, &mut respelled_diffs)?;
        let statuses: Vec<Status> = events::parse(statuses, &mut respelled_statuses)?;
        let mut coins = diffs.iter().map(|diff| diff.coin).chain(statuses.iter().map(|status| status.order.coin()));
        ensure!(coins.all(|coin| coin == self.books[self.coin].coin.json()), "a message is about two coins");
        Diff::take_sides(&mut diffs, &statuses);

        let applied = self.books.apply(*stamp, &diffs)?;
        self.books.describe(&applied, &statuses)?;
        if let Some(ours) = &mut self.checksum {
            ours.follow(&self.books[self.coin].book, applied.iter());
            ensure!(checksum.is_none_or(|theirs| theirs == ours.sum), "the checksum of block {} differs", stamp.height);
        }
        Ok(l4_json::updates(*stamp, statuses.iter(), applied.iter().map(|applied| &applied.diff), self.sum()))
    }
}

/// Holds nothing until a `Snapshot` comes.
#[derive(Default)]
pub struct KeptBook(Option<Box<Loaded>>);

impl KeptBook {
    fn follow(&mut self, message: Option<BookMessage>, audience: &Audience) -> Result<()> {
        match (message.context("a message cannot be read")?, &mut self.0) {
            (BookMessage::Snapshot(loaded), kept) => {
                let loaded = kept.insert(loaded);
                audience.members().for_each(|member| loaded.send_snapshot(member));
            }
            (BookMessage::Updates(updates), Some(loaded)) => {
                loaded.apply(&updates)?.inspect(|frame| broadcast(frame, audience));
            }
            (BookMessage::Updates(_), None) => bail!("Updates came before a Snapshot"),
        }
        Ok(())
    }
}

impl Keeper for KeptBook {
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Trouble> {
        self.follow(data.book, audience).map_err(|cause| Trouble::Doubt(cause.to_string()))
    }

    fn greet(&mut self, listener: &Listener) {
        self.0.iter_mut().for_each(|loaded| loaded.send_snapshot(listener));
    }

    fn survives_interruption(&mut self) -> bool {
        self.0 = None;
        true
    }
}
