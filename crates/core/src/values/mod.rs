//! The values that every other layer speaks in.

mod address;
mod block;
mod coin;
mod decimal;
mod gap;
mod side;

pub use address::Address;
pub use block::{Batch, Block, ByStream, Height, Micros, Millis, Part, Stamp, Stream, parse_micros, parse_time};
pub use coin::{Coin, MarketType};
pub use decimal::Decimal;
pub use gap::{Cause, Gap, Item};
pub use side::Side;
