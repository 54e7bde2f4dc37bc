//! Messages, from when they are encoded until a socket takes them.

mod deferred;
mod frame;
mod lazy;
mod list;

pub use deferred::Deferred;
pub use frame::Frame;
pub use lazy::{LazyFrame, SharedFrame};
pub use list::{Extent, Message, Messages};
