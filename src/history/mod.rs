//! Answers `/info` requests about the past from the archive, in Hyperliquid's formats.

mod answers;
mod books;
mod list;
mod metadata;
mod past;
mod ranges;
mod request;

pub use metadata::metadata_request;
pub use past::Past;
pub use ranges::{ARCHIVE_RANGES, book_ranges};
pub use request::{is_list, names_moment};
