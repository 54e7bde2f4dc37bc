//! Reads an upstream's `l4Book` message into what a node would have given.

use bytes::Bytes;
use hypergate_core::book::Books;
use hypergate_core::events::{self, Diff, Entry, Event, Status};
use hypergate_core::{Block, Coin, Height, Millis, Side, Stamp};
use serde::Deserialize;
use serde_json::value::RawValue;

pub struct BookMessage {
    pub content: BookContent,
    pub checksum: Option<u32>,
}

pub enum BookContent {
    /// Books that hold this one coin.
    Snapshot(Coin, Box<Books>),
    Updates(Block),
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
                let coin = Coin::named(&coin);
                let mut books = load(&coin, &levels)?;
                books.stamp = Stamp::new(height, time);
                Self { content: BookContent::Snapshot(coin, Box::new(books)), checksum }
            }
            Sent::Updates { time, block_height: height, order_statuses, book_diffs, checksum } => {
                let (mut diffs, mut statuses) = (Vec::new(), Vec::new());
                events::parse::<Diff>(book_diffs.get().as_bytes(), &mut diffs).ok()?;
                events::parse::<Status>(order_statuses.get().as_bytes(), &mut statuses).ok()?;
                let block = Block {
                    stamp: Stamp::new(height, time),
                    diffs: quickest(diffs, book_diffs),
                    statuses: quickest(statuses, order_statuses),
                };
                Self { content: BookContent::Updates(block), checksum }
            }
        })
    }
}

/// The events in the node's spelling, which is quick to read again while the relay is locked.
fn quickest(respelled: Vec<u8>, sent: &RawValue) -> Bytes {
    if respelled.is_empty() { Bytes::copy_from_slice(sent.get().as_bytes()) } else { respelled.into() }
}

fn load(coin: &Coin, levels: &[Vec<&RawValue>; 2]) -> Option<Books> {
    let mut books = Books::default();
    let mut loader = books.load(coin).ok()?;
    let mut respelled = Vec::new();
    for (side, orders) in Side::BOTH.into_iter().zip(levels) {
        for order in orders {
            respelled.clear();
            Entry::respell(order.get().as_bytes(), &mut respelled)?;
            let (entry, _) = Entry::scan(&respelled)?;
            if entry.order.side() != Some(side) || entry.order.coin() != coin.json() {
                return None;
            }
            loader.add(&entry).ok()?;
        }
    }
    drop(loader);
    Some(books)
}
