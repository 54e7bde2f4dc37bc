//! The node's snapshot of all books at one height.

mod parse;
mod window;

pub use parse::read;
