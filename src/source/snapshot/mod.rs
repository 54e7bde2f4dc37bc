//! The books at one height, from the node or from a file.

mod parse;
mod progress;
mod request;
mod window;

pub use parse::{read, read_file};
pub use request::NodeSnapshots;
