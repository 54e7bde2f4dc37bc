//! The channels that show books.

pub(super) mod all_mids;
pub(super) mod bbo;
mod bundles;
pub mod checksum;
pub(super) mod l2_book;
pub(super) mod l2_book_diff;
pub(super) mod l2_book_diff2;
mod l2_replay;
pub(super) mod l4_book;
pub(super) mod l4_book_updates;
pub mod l4_json;
mod level_changes;
mod level_json;
pub(super) mod trigger_book;
