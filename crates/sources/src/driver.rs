use std::time::Instant;

use hypergate_core::update::Update;
use hypergate_core::{Coin, Follower, Input, Item, Output, Stream};

use crate::source::Source;

/// A source, and the follower that it feeds.
pub struct Driver {
    source: Box<dyn Source>,
    follower: Follower,
}

/// What one input brought about.
pub struct Turn {
    pub outputs: Vec<Output>,
    /// Whether the caller may sleep until the source's [`Waker`](crate::Waker) is called.
    pub is_idle: bool,
}

impl Driver {
    pub fn new(source: Box<dyn Source>, follower: Follower) -> Self {
        Self { source, follower }
    }

    pub fn source(&self) -> &dyn Source {
        &*self.source
    }

    pub fn follower(&self) -> &Follower {
        &self.follower
    }

    /// Gives coins that no event has named yet an empty book, as far as there is room.
    pub fn list<'a>(&mut self, coins: impl IntoIterator<Item = &'a Coin>) {
        let _ = coins.into_iter().try_for_each(|coin| self.follower.list(coin));
    }

    /// Moves one input from the source to the follower. It never waits.
    pub fn turn(&mut self, now: Instant) -> Turn {
        let input = self.source.poll(now);
        self.step(input, now)
    }

    /// For a caller who stops at some point. Returns `None`, and drops the input, if `is_past` says so.
    pub fn turn_unless(&mut self, now: Instant, is_past: impl FnOnce(&Input) -> bool) -> Option<Turn> {
        let input = self.source.poll(now);
        (!is_past(&input)).then(|| self.step(input, now))
    }

    fn step(&mut self, input: Input, now: Instant) -> Turn {
        let is_idle = input.is_idle();
        let outputs = self.follower.step(input, now);
        let books = self.follower.books();
        for output in &outputs {
            match output {
                Output::Loaded => {
                    tracing::info!(height = books.stamp.height, orders = books.order_count(), "loaded a snapshot");
                }
                Output::Update(Update::Reset(stamp)) => tracing::info!(height = stamp.height, "the books are current"),
                Output::Update(Update::Resynced(coins)) => tracing::info!(?coins, "these books are current again"),
                Output::Events(Item::Gap(gap)) if Stream::OPTIONAL.contains(&gap.stream) => tracing::warn!("{gap}"),
                Output::Desync(cause) => {
                    match &self.follower.health().stale[..] {
                        [] => tracing::warn!("the books are in doubt: {cause}"),
                        coins => tracing::warn!(?coins, "some books are stale: {cause}"),
                    }
                    self.source.resync(now);
                }
                Output::Lost(cause) => tracing::error!("the books are lost: {cause}"),
                _ => {}
            }
        }
        Turn { outputs, is_idle }
    }
}
