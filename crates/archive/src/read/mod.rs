//! Reads blocks and books.

mod blocks;
mod books;
mod extended;
mod narrow;
mod playback;
mod replay;
mod when;

pub use extended::ExtendedHistory;
pub(crate) use narrow::narrow;
pub(crate) use playback::Playback;
pub use replay::{Audience, Replay, ReplayClock, Speed};
pub use when::When;
