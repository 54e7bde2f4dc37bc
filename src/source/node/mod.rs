//! Follows a node's files.
//!
//! From the bytes up: a [`tail`] gives one stream's lines, [`assembler`] makes batches of them, [`stream`] joins the
//! two, [`blocks`] pairs the two book streams, and [`follower`] ties them to snapshots.

mod archive;
mod assembler;
mod blocks;
mod folders;
mod follower;
mod recovery;
mod seek;
mod stream;
mod tail;
mod watcher;

pub use archive::FileArchive;
pub use assembler::Assembler;
pub use folders::{Folders, Layout};
pub use follower::NodeSource;
pub use recovery::Recovery;
pub use seek::newest_stamp;
