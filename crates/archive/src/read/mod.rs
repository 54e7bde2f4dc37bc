//! Reads blocks and books.

mod blocks;
mod books;
mod extended;
mod narrow;
mod playback;
mod replay;
mod unstored;
mod when;

pub(crate) use books::with_complement;
pub use extended::ExtendedHistory;
pub(crate) use narrow::narrow;
pub(crate) use playback::Playback;
pub use replay::{Replay, ReplayClients, ReplayClock, Speed};
pub(crate) use unstored::MAX_UNSTORED_BLOCKS;
pub use when::When;
