//! The values that every other layer speaks in.

mod address;
mod archive;
mod block;
mod coin;
mod decimal;
pub mod json;
mod side;

pub use address::Address;
pub use archive::{Archive, Replay};
pub use block::{Batch, Block, Height, Millis, Stamp, Stream, parse_time};
pub use coin::{Coin, MarketType};
pub use decimal::Decimal;
pub use side::Side;
