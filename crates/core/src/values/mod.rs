//! The values that every other layer speaks in.

mod address;
mod block;
mod coin;
mod decimal;
mod side;

pub use address::Address;
pub use block::{Batch, Block, Height, Millis, Stamp, Stream, parse_time};
pub use coin::{Coin, MarketType};
pub use decimal::Decimal;
pub use side::Side;
