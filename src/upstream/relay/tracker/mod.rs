//! What the relay keeps of a stream: enough to greet a late joiner, and to tell whether a hole can be mended.

mod book;
mod choice;
mod history;
mod interface;
mod opaque;
mod state;

pub use choice::for_topic;
pub use interface::{Desync, Tracker};
pub use state::without_height;
