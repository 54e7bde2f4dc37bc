//! Subscriptions that come from the upstream's WebSocket.
//!
//! Clients of one topic share a feed, which is one upstream subscription. Feeds share links, which are sockets, as far
//! as their messages can be told apart. One lock guards the table of both, and nothing waits while it is held.

mod book_message;
mod breaks;
mod feed;
mod handle;
mod holes;
mod incoming;
mod limits;
mod link;
mod quarantine;
mod route;
mod socket;
mod status;
mod table;
mod topic;
mod tracker;
mod traffic;

pub use handle::Relay;
pub use limits::RelayLimits;
pub use topic::RelayTopic;
pub use tracker::without_height;
