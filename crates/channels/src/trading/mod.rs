//! The channels about everyone's trades.

pub mod all_fills;
pub mod builder_fills;
pub mod candle;
pub mod liquidation_fills;
pub mod trades;
