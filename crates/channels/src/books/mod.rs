//! The channels that show books.

pub mod all_mids;
pub mod bbo;
pub mod l2;
pub mod l2_book;
pub mod l2_book_diff;
pub mod l2_book_diff2;
mod l2_json;
mod l2_replay;
pub mod l4_book;
pub mod l4_book_updates;
pub mod l4_json;
mod repeats;
mod top;
pub mod trigger_book;
mod updates_json;
