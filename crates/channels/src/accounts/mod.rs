//! The channels about users.

pub mod builder_liquidations;
pub mod histories;
mod liquidation;
pub mod order_updates;
pub mod positions;
pub mod queue_position;
pub mod twap_states;
pub mod user_events;
pub mod wallets;
