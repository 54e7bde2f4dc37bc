//! Writes a table for a range of blocks to a file. It reads the blocks, so it needs little memory for any range.

mod books;
mod hftbacktest;
mod request;
mod sink;

pub use request::{Export, ExportFormat, ExportTable, Exported};
