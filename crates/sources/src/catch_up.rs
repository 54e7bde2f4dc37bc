//! Brings a snapshot up to the block that a source has reached. The books in use go on meanwhile.

use std::time::Instant;

use hypergate_core::book::Books;
use hypergate_core::{Follower, Height, Input, Output};

use crate::error::{Error, Result};

pub struct CatchUp(Follower);

impl CatchUp {
    pub fn new(books: Books, now: Instant) -> Self {
        let mut follower = Follower::without_updates(now);
        follower.step(Input::Snapshot(Box::new(books)), now);
        Self(follower)
    }

    pub fn height(&self) -> Height {
        self.0.books().stamp.height
    }

    /// Fails if the books cannot go on from here. A coin that goes stale is no failure.
    pub fn take(&mut self, input: Input, now: Instant) -> Result<()> {
        let outputs = self.0.step(input, now);
        let cause = outputs.into_iter().find_map(|output| match output {
            Output::Desync(cause) if !self.0.has_books() => Some(cause),
            _ => None,
        });
        cause.map_or(Ok(()), |cause| {
            Err(Error::NoSnapshot(format!("the snapshot does not lead to the present: {cause}")))
        })
    }

    pub fn finish(self) -> Option<Box<Books>> {
        self.0.into_books().map(Box::new)
    }
}
