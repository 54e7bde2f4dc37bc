//! The channels beyond `l2Book` and `l4Book`. Most tests add events of their own, in a coin that the simulated market
//! does not have, to the market's blocks.

mod accounts;
mod book_diffs;
mod dialects;
pub mod early;
mod filters;
mod gaps;
mod goldrush_fills;
mod l2;
mod market_data;
pub mod mempool;
mod oddities;
mod perp_prices;
mod positions;
mod queue_position;
mod restart;
mod resume;
mod resume_events;
