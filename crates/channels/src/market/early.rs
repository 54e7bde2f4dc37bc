//! What is kept for the subscribers who do not wait for a block's end.

use std::sync::Arc;

use hypergate_core::Stream;
use hypergate_core::book::Books;
use hypergate_core::update::Update;

use super::checksums::Checksums;
use super::copies::Copies;
use crate::publication::{Content, Publication};

#[derive(Default)]
pub struct EarlyState {
    pub copies: Copies,
    pub checksums: Checksums,
    /// What they have had of the block that is under way. One who joins now has yet to get it.
    parts: Vec<Update>,
}

impl EarlyState {
    /// Takes every update that is for them, with the books as they know them. Returns the checksums after it, if any.
    pub fn follow(&mut self, update: &Update, books: &Books) -> Option<Content> {
        match update {
            Update::Reset(_) => {
                (self.copies, self.checksums) = Default::default();
                self.parts.retain(|part| !matches!(part, Update::Orders(_)));
            }
            Update::Resynced(coins) => {
                coins
                    .iter()
                    .filter_map(|coin| books.get(coin))
                    .for_each(|market| _ = self.checksums.start_again(market));
            }
            Update::Orders(orders) => {
                return Some(Content::Checksums(orders.clone(), self.checksums.follow(orders, books)?));
            }
            &Update::Progress(stream, stamp) => {
                let is_over = |part: &Update| {
                    stream_of(part) == stream && part.stamp().is_some_and(|own| own.height <= stamp.height)
                };
                self.parts.retain(|part| !is_over(part));
            }
            _ => {}
        }
        None
    }

    pub fn keep(&mut self, part: &Update) {
        if let Update::Orders(_) | Update::Statuses(_) | Update::Fills(_) = part {
            self.parts.push(part.clone());
        }
    }

    /// Their books are the whole ones again, so no copy of the others holds.
    pub fn forget_copies(&mut self) {
        self.copies = Copies::default();
    }

    pub fn parts(&self) -> Vec<Arc<Publication>> {
        let publication =
            |part: &Update| Publication::past(Content::Update(part.clone()), part.stamp().unwrap_or_default());
        self.parts.iter().map(publication).map(Arc::new).collect()
    }
}

/// The stream whose progress ends a part's block.
fn stream_of(part: &Update) -> Stream {
    if let Update::Fills(_) = part { Stream::Fills } else { Stream::Statuses }
}
