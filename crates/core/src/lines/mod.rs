//! Joins the lines of a node's files into batches and blocks, through restarts and crashes of the node.

mod batches;
mod blocks;
mod heights;
mod layout;
#[cfg(test)]
mod tests;

pub use batches::BatchAssembler;
pub use blocks::{BlockAssembler, Paired};
pub use layout::Layout;
