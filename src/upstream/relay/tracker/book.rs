//! An `l4Book` kept from the upstream's stream. Nothing is passed on before it has been found to fit the book.

use std::sync::Arc;
use std::time::Instant;

use hypergate_channels::{Frame, Message, QueueChecksum, SharedFrame, l4_json};
use hypergate_core::book::Books;
use hypergate_core::update::{BookOrders, Update};
use hypergate_core::{Block, Coin, Follower, Height, Input, Output};

use super::interface::{Desync, Tracker};
use crate::upstream::audience::Audience;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::book_message::{BookContent, BookMessage};
use crate::upstream::relay::incoming::Data;

/// Holds nothing until a `Snapshot` comes.
#[derive(Default)]
pub struct BookTracker(Option<Box<Followed>>);

struct Followed {
    coin: Coin,
    follower: Follower,
    /// That of the `Snapshot`.
    first_height: Height,
    /// If the upstream sends checksums, the book is held against them.
    checksum: Option<QueueChecksum>,
    snapshot: SharedFrame,
}

impl Followed {
    fn new(coin: Coin, books: Box<Books>, checksum: Option<u32>) -> Result<Self, Desync> {
        let ours = checksum.and(books.get(&coin)).map(|market| QueueChecksum::of(&market.book));
        let first_height = books.stamp.height;
        let now = Instant::now();
        let mut follower = Follower::new(now);
        follower.step(Input::Snapshot(books), now);
        follower.step(Input::DRAINED, now);
        let followed = Self { coin, follower, first_height, checksum: ours, snapshot: SharedFrame::default() };
        if followed.sum() == checksum { Ok(followed) } else { Err(desync("the checksum of the Snapshot differs")) }
    }

    fn sum(&self) -> Option<u32> {
        self.checksum.as_ref().map(|checksum| checksum.sum)
    }

    fn send_snapshot(&mut self, to: &Recipient) {
        let (books, checksum) = (self.follower.books(), self.sum());
        if let Some(market) = books.get(&self.coin) {
            let make = || l4_json::lazy_snapshot(market, books.stamp, checksum);
            to.send(Message::Lazy(self.snapshot.get_or_make(books.stamp, make)));
        }
    }

    /// Returns the message to pass on, if there is one.
    fn follow(&mut self, block: Block, checksum: Option<u32>) -> Result<Option<Frame>, Desync> {
        let (height, last) = (block.stamp.height, self.follower.books().stamp.height);
        if height <= last {
            // GoldRush's stream may start a little before its snapshot.
            let is_overlap = last == self.first_height;
            return if is_overlap { Ok(None) } else { Err(desync(format!("block {height} came after {last}"))) };
        }
        let orders = self.apply(block)?;
        if orders.coins().any(|active| *active.coin() != self.coin) {
            return Err(desync("a message is about two coins"));
        }
        let own = orders.get(&self.coin);
        if let (Some(ours), Some(market)) = (&mut self.checksum, self.follower.books().get(&self.coin)) {
            ours.follow(&market.book, own.into_iter().flat_map(|own| own.diffs()));
            if checksum.is_some_and(|theirs| theirs != ours.sum) {
                return Err(desync(format!("the checksum of block {height} differs")));
            }
        }
        Ok(own.and_then(|own| l4_json::updates(orders.stamp, own.statuses(), own.diffs(), self.sum())))
    }

    fn apply(&mut self, block: Block) -> Result<Arc<BookOrders>, Desync> {
        let now = Instant::now();
        let mut outputs =
            block.into_batches().into_iter().flat_map(|batch| self.follower.step(Input::Batch(batch), now));
        let outcome = outputs.find_map(|output| match output {
            Output::Update(Update::Orders(orders)) => Some(Ok(orders)),
            Output::Desync(cause) => Some(Err(desync(cause))),
            _ => None,
        });
        outcome.unwrap_or_else(|| Err(desync("a block was not applied")))
    }
}

fn desync(cause: impl Into<String>) -> Desync {
    Desync(cause.into())
}

impl Tracker for BookTracker {
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Desync> {
        let BookMessage { content, checksum } = data.book.ok_or_else(|| desync("a message cannot be read"))?;
        match (content, &mut self.0) {
            (BookContent::Snapshot(coin, books), kept) => {
                let followed = kept.insert(Box::new(Followed::new(coin, books, checksum)?));
                audience.members().for_each(|member| followed.send_snapshot(member));
            }
            (BookContent::Updates(block), Some(followed)) => {
                followed.follow(block, checksum)?.inspect(|frame| audience.broadcast(frame));
            }
            (BookContent::Updates(_), None) => return Err(desync("Updates came before a Snapshot")),
        }
        Ok(())
    }

    fn greet(&mut self, recipient: &Recipient) {
        self.0.iter_mut().for_each(|followed| followed.send_snapshot(recipient));
    }

    fn survives_interruption(&mut self) -> bool {
        self.0 = None;
        true
    }
}
