//! An `l4Book` kept from the upstream's stream. Nothing is passed on before it has been found to fit the book.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hypergate_channels::{Frame, Message, QueueChecksum, SharedFrame, l4_json};
use hypergate_core::book::Books;
use hypergate_core::update::{BookOrders, Update};
use hypergate_core::{Block, Coin, Follower, Height, Input, Output};

use super::interface::{Desync, Tracker};
use crate::upstream::audience::Audience;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::book_message::{BookContent, BookMessage};
use crate::upstream::relay::incoming::Data;

/// How long a block waits for an earlier one that may have been swapped with it.
const SWAP_WINDOW: Duration = Duration::from_millis(200);

pub struct BookTracker {
    /// Whether the upstream may swap two adjacent blocks.
    reorders: bool,
    /// `None` until a `Snapshot` comes.
    followed: Option<Box<Followed>>,
    /// One that skips a height. Usually those between left the coin alone, but only the next message can tell.
    held: Option<Arrival>,
}

struct Arrival {
    block: Block,
    checksum: Option<u32>,
    at: Instant,
}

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

impl BookTracker {
    pub fn new(reorders: bool) -> Self {
        Self { reorders, followed: None, held: None }
    }

    fn take_block(&mut self, arrival: Arrival, audience: &Audience) -> Result<(), Desync> {
        let height = arrival.block.stamp.height;
        if let Some(held) = self.held.take() {
            if height < held.block.stamp.height {
                self.pass_on(arrival, audience)?;
                return self.pass_on(held, audience);
            }
            self.pass_on(held, audience)?;
        }
        let next = self.followed.as_ref().map(|followed| followed.follower.books().stamp.height.saturating_add(1));
        if self.reorders && next.is_some_and(|next| height > next) {
            self.held = Some(arrival);
            return Ok(());
        }
        self.pass_on(arrival, audience)
    }

    fn pass_on(&mut self, Arrival { block, checksum, .. }: Arrival, audience: &Audience) -> Result<(), Desync> {
        let followed = self.followed.as_mut().ok_or_else(|| desync("Updates came before a Snapshot"))?;
        followed.follow(block, checksum)?.inspect(|frame| audience.broadcast(frame));
        Ok(())
    }
}

impl Tracker for BookTracker {
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Desync> {
        let BookMessage { content, checksum } = data.book.ok_or_else(|| desync("a message cannot be read"))?;
        match content {
            BookContent::Snapshot(coin, books) => {
                self.held = None;
                let followed = self.followed.insert(Box::new(Followed::new(coin, books, checksum)?));
                audience.members().for_each(|member| followed.send_snapshot(member));
                Ok(())
            }
            BookContent::Updates(block) => self.take_block(Arrival { block, checksum, at: Instant::now() }, audience),
        }
    }

    fn release_overdue(&mut self, audience: &Audience) -> Result<(), Desync> {
        let overdue = self.held.take_if(|held| held.at.elapsed() >= SWAP_WINDOW);
        overdue.map_or(Ok(()), |held| self.pass_on(held, audience))
    }

    fn greet(&mut self, recipient: &Recipient) {
        self.followed.iter_mut().for_each(|followed| followed.send_snapshot(recipient));
    }

    fn survives_interruption(&mut self) -> bool {
        *self = Self::new(self.reorders);
        true
    }
}
