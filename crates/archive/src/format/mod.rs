//! The stored forms, which docs/archive-format.md describes. A change to them needs a new [`VERSION`].

mod catalog;
mod commit;
pub mod frames;
pub mod segment;

pub use catalog::{Catalog, Holding};
pub use commit::{BOOKS, CHECKPOINTS, Commit, Entry, Loss, Span, blocks_folder, commit_number};

pub const VERSION: u64 = 1;
