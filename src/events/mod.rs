//! Reads the node's JSON.
//!
//! Book events go through a scanner that knows their usual spelling and copies nothing. An event in any other
//! spelling is rewritten into the usual one by serde_json, and scanned again.

mod canonical;
mod diff;
mod line;
mod list;
mod order;
mod scanner;
mod status;

pub use diff::{Change, Diff};
pub use line::Line;
pub use list::{BadEvent, Event, each_raw, is_empty, parse};
pub use order::{Entry, OrderText};
pub use status::Status;
