//! Follows a Hyperliquid node's output, and keeps every order book at order level.
//!
//! This crate has no I/O, no threads and no clock. The caller reads the node's files and passes the time in, so the
//! same input always gives the same output. Data flows through it in four steps:
//!
//! 1. [`snapshot::read`] turns the node's snapshot into [`Books`](book::Books).
//! 2. A [`BlockAssembler`](lines::BlockAssembler) joins the lines of the node's files into whole [`Block`]s.
//! 3. A [`Follower`] applies the blocks to the books, and notices when one does not fit.
//! 4. It returns [`Update`](update::Update)s, which are immutable and can be shared between threads.
//!
//! ```
//! use std::time::Instant;
//!
//! use hypergate_core::lines::{BlockAssembler, Layout, Paired};
//! use hypergate_core::{Coin, Follower, Input, Side, Stream, snapshot};
//!
//! let books = snapshot::read(&br#"[100,[["BTC",[[],[]]]]]"#[..])?;
//! let mut blocks = BlockAssembler::new(Layout::ByBlock, books.stamp.height);
//! let mut follower = Follower::new(Instant::now());
//! follower.step(Input::Snapshot(Box::new(books)), Instant::now());
//!
//! let time = "2026-01-01T00:00:00.0";
//! let head = format!(r#"{{"local_time":"{time}","block_time":"{time}","block_number":101,"events":"#);
//! let order = format!(r#""user":"0x{:040}","oid":7,"coin":"BTC","side":"B","px":"91.5""#, 1);
//! let diff = format!(r#"{{{order},"raw_book_diff":{{"new":{{"sz":"2.0"}}}}}}"#);
//! blocks.diffs.push(format!("{head}[{diff}]}}\n").into());
//! blocks.statuses.push(format!("{head}[]}}\n").into());
//!
//! while let Some(Paired::Block(block)) = blocks.pop() {
//!     for batch in block.into_batches() {
//!         follower.step(Input::Batch(batch), Instant::now());
//!     }
//! }
//! let market = follower.books().get(&Coin::named("BTC")).unwrap();
//! assert_eq!(market.book.best(Side::Bid).unwrap().px.to_string(), "91.5");
//! # Ok::<(), hypergate_core::Error>(())
//! ```
//!
//! `examples/follow.rs` does the same on the files of a running node.

#![warn(missing_docs)]

pub mod book;
mod error;
pub mod events;
mod follower;
mod history;
pub mod json;
pub mod lines;
pub mod snapshot;
pub mod update;
mod values;

pub use error::{Conflict, Error};
pub use follower::{Follower, Health, Input, Output, Phase, Timing};
pub use history::{History, Past};
pub use values::{
    Address, Batch, Block, ByStream, Cause, Coin, Decimal, Gap, Height, Item, MarketType, Micros, Millis, Part, Side,
    Stamp, Stream, parse_micros, parse_time,
};
