//! Joins the lines of a node's files into batches and blocks, through restarts and crashes of the node.

mod batches;
mod blocks;
mod layout;

pub use batches::{BatchAssembler, Damage};
pub use blocks::BlockAssembler;
pub use layout::Layout;
