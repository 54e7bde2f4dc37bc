//! From one encoded message to many sockets.

mod clients;
mod deferred;
mod frame;
pub mod memory;
mod outbox;
mod queue;
#[cfg(test)]
mod tests;
mod wire;

pub use clients::{ClientId, Clients, Subscriber};
pub use deferred::{Deferred, SharedFrame, TURN, in_background};
pub use frame::Frame;
pub use outbox::Outbox;
pub use queue::{Entry, Slot};
