//! From the book thread's publications to the sockets.
//!
//! A shard is a thread that owns some connections. On it, each key has a tenant, which makes that key's messages. The
//! shard's scheduler runs the tenants and the connections in short slices, and always next the key that has had the
//! least time. So what one key asks for cannot delay another.

mod catch_up;
mod inline;
mod mailbox;
mod members;
mod needs;
mod outbox;
mod queue;
mod roster;
mod scheduler;
mod shard;
mod shards;
mod staging;
mod subscriptions;
mod tenant;
#[cfg(test)]
mod tests;
mod wire;

pub use inline::InlineShard;
pub use outbox::{ConnectionMemory, Outbox};
pub use queue::Entry;
pub use roster::Roster;
pub use scheduler::pause;
pub use shards::Shards;
pub use subscriptions::{Joining, Subscriptions};
