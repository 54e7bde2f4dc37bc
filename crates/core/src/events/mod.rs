//! Reads the node's JSON.
//!
//! Book events go through a scanner that knows their usual spelling and copies nothing. It passes over new keys
//! at the end of an object. An event in any other spelling is rewritten into the usual one, and scanned again.

mod canonical;
mod diff;
mod fill;
mod line;
mod list;
mod mempool;
mod misc;
mod oracle;
mod order;
mod scanner;
mod status;
mod twap;
mod user_items;

pub use diff::{Change, Diff};
pub use fill::{Fill, Liquidation, Position};
pub use line::Line;
pub use list::{Event, is_empty, parse, read_each};
pub(crate) use list::{Unreadable, respell_all, scan_all};
pub use mempool::Transaction;
pub use misc::Misc;
pub use oracle::Prices;
pub use order::{Entry, OrderText};
pub use status::Status;
pub use twap::TwapStatus;
pub use user_items::UserItems;
