//! Follows a node's files.
//!
//! From the bytes up: `tail` gives one stream's lines, `stream` feeds them to an assembler, `blocks` does so for the
//! two book streams, and `source` ties the blocks to snapshots.

mod blocks;
mod folders;
mod history;
mod recovery;
mod seek;
mod source;
mod stream;
mod tail;
mod watcher;

pub use folders::Folders;
pub use history::FileHistory;
pub use recovery::{Recovery, Snapshots};
pub use source::NodeSource;
