//! Where blocks come from: a node's files, or NATS.
//!
//! A [`Source`] gives snapshots, blocks and past blocks. It alone knows of files, hours and restarts. A [`Driver`]
//! feeds one to a [`Follower`](hypergate_core::Follower).
//!
//! This crate is a part of hypergate, and its items change with any release.

mod catch_up;
mod driver;
mod error;
mod mempool;
pub mod nats;
pub mod node;
pub mod snapshot_file;
mod source;
mod waker;

pub use driver::{Driver, Turn};
pub use error::Error;
pub use mempool::{MEMPOOL_FOLDER, MempoolItem, MempoolSource};
pub use source::Source;
pub use waker::Waker;
