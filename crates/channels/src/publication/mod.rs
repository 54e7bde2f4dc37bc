//! What the book thread tells every hub.

mod content;
mod derived;
mod envelope;
mod memo;
mod subject;

pub use content::{Content, Kind};
pub use derived::{Candle, Liquidations, Mid, Mids, RunningTwaps};
pub use envelope::Publication;
pub use subject::Subject;
