//! What the book thread tells every hub.

mod content;
mod derived;
mod envelope;
mod kind;
mod memo;
mod subject;

pub use content::Content;
pub use derived::{Candle, FreshBook, Liquidations, Mid, Mids, Place, PriceList, QueueNews, RunningTwaps};
pub use envelope::Publication;
pub use kind::Kind;
pub use subject::Subject;
