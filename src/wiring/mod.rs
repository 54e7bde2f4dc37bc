//! The one place that turns settings into running parts, and joins those.

mod archive;
mod backends;
mod descriptors;
mod gateway;
mod inline;
mod keys;
mod outlets;
mod progress;
mod publisher;
mod replay;
mod sources;

pub use archive::{cadence, place, record};
pub use gateway::serve;
pub use inline::InlineGateway;
pub use keys::{keys, nats_keys};
pub use publisher::publish;
pub use sources::{nats_access, node_snapshots};
