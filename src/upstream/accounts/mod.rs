//! Subscriptions to an account's state. The node's files do not have it, so its `/info` is asked: when a block
//! touches the user, and on a slow timer. All subscribers of a topic share one poll.

mod polls;
mod topic;
mod watchlist;

pub use polls::{AccountLimits, Accounts};
pub use topic::AccountTopic;
