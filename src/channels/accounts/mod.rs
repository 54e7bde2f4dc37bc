//! The channels about users.

pub(super) mod aggregate;
pub(super) mod builder_liquidations;
pub(super) mod histories;
pub(super) mod order_updates;
pub(super) mod recorded;
pub(super) mod twap_states;
pub(super) mod user_events;
pub(super) mod wallets;
