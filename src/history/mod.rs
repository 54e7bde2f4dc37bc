//! Answers `/info` requests about the past from the archive, in Hyperliquid's formats.

mod answers;
mod books;
mod list;
mod past;
mod request;

pub use past::Past;
pub use request::names_moment;
