//! Many gateways on few nodes, through NATS JetStream. docs/scaling.md describes the format.
//!
//! The stream is one log of [`record`]s, each cut into [`message`]s. A [`publisher`] appends only if the log still ends
//! where it last saw it end, so publishers need not know of each other, and a [`gateway`] reads each height once.

mod gateway;
mod link;
mod log;
mod message;
mod publisher;
mod reader;
mod record;
mod snapshots;
mod survey;
#[cfg(test)]
mod tests;

pub use gateway::NatsSource;
pub use link::{Access, Link};
pub use log::Retention;
pub use publisher::{Progress, Publisher};
pub use survey::StreamFacts;
