//! Follows a node's files.
//!
//! From the bytes up: `tail` gives one stream's lines, `stream` feeds them to an assembler, `blocks` does so for the
//! two book streams, `live` adds the optional ones, and `source` joins snapshots to that.

mod blocks;
mod buffers;
mod folders;
mod history;
mod joining;
mod live;
mod marks;
mod mempool;
mod parts;
mod recovery;
mod seek;
mod source;
mod stream;
mod successor;
mod tail;
#[cfg(test)]
mod tests;
mod watcher;

pub use blocks::{MarksSurvey, survey_marks};
pub use folders::Folders;
pub use history::FileHistory;
pub(crate) use mempool::{follow_mempool, has_mempool};
pub use recovery::{Recovery, Snapshots};
pub use source::NodeSource;
