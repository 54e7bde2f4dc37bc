//! What a client missed.
//!
//! A [`Store`] has the last blocks in memory, and reads older ones from the source. It hands both out in pages, which
//! all who resume at the same time share, with the messages that are made of them. A [`Cursor`] takes one subscription
//! through the pages, until the rest is so little that it can go with the subscriber's view.

mod cursor;
mod lane;
mod locate;
mod pages;
mod recent;
mod store;

pub use cursor::{Cursor, Missed, Pace, Replayed};
pub use lane::Lane;
pub(crate) use recent::Ring;
pub use store::Store;
