//! The channels that show books.

mod checksum;
pub(super) mod l2_book;
pub(super) mod l4_book;
pub mod l4_json;
mod level_json;
