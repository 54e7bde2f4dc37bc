//! What clients can subscribe to, and the messages that they get. It has no sockets, threads or clock.
//!
//! It has two halves, which run on different threads:
//!
//! - A [`MarketState`] lives beside the books. It turns the follower's updates into [`Publication`]s, keeps what the
//!   books do not (candles, recent trades, histories), and gives each joiner its view of the market.
//! - A [`Hub`] holds some subscribers. It takes the same publications and views in the same order, and makes messages.
//!
//! A subscriber that resumes is first fed by a [`Resume`], from a [`Store`] of past blocks.
//!
//! [`catalogue`] lists every subscription type. Each is one file in `books`, `trading` or `accounts`.
//!
//! This crate is a part of hypergate, and its items change with any release.

mod accounts;
mod aggregate;
mod books;
pub mod catalogue;
mod channel;
mod checksum;
mod coins;
mod error;
mod feed_status;
mod fill_pairs;
mod hub;
mod joiner;
mod levels;
mod market;
pub mod memory;
pub mod mempool;
mod message;
mod mirror;
mod past;
pub mod protocol;
mod publication;
mod resume;
mod spin_once;
pub mod status;
mod topic;
mod touched;
mod trading;

pub use aggregate::merge_fills;
pub use books::l4_json;
pub use checksum::QueueChecksum;
pub use error::Error;
pub use hub::{FeedId, Hub, Join, Member, Sink, Step, Subscriber};
pub use market::candles::INTERVALS;
pub use market::{Answer, MarketState, Rebuild, Start, Viewer};
pub use message::{Deferred, Frame, LazyFrame, Message, SharedFrame};
pub use past::Store;
pub use publication::{Kind, Publication};
pub use resume::{Resume, Resumed};
pub use topic::{Topic, View};
