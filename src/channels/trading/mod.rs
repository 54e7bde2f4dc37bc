//! The channels about everyone's trades.

pub(super) mod all_fills;
pub(super) mod builder_fills;
pub(super) mod candle;
pub(super) mod fill_pairs;
pub(super) mod liquidation_fills;
mod resumable;
pub(super) mod trades;
