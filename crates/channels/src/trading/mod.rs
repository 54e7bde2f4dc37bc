//! The channels about everyone's trades, and about prices.

pub mod all_fills;
pub mod builder_fills;
pub mod candle;
pub mod liquidation_fills;
pub mod perp_prices;
pub mod trades;
