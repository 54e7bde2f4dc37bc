//! Many gateways on few nodes, through NATS JetStream. docs/scaling.md describes the format.
//!
//! The stream is one log of records, each cut into messages. A [`Publisher`] appends only if the log still ends where
//! it last saw it end, so publishers need not know of each other, and a [`NatsSource`] reads each height once.

mod bucket;
mod jetstream;
mod link;
mod log;
mod mempool;
mod message;
mod oracle;
mod part;
mod publisher;
mod reader;
mod record;
mod snapshots;
mod source;
mod survey;
#[cfg(test)]
mod tests;
mod unpacker;

pub use bucket::{Bucket, BucketChanges, BucketPosition};
pub use link::{Access, Link, LinkStats};
pub use log::{Broadcast, Log, Retention};
pub use mempool::publish_mempool;
pub use message::{Message, SnapshotName};
pub use publisher::{Progress, Publisher, PublisherStats};
pub use snapshots::BooksCopy;
pub use source::NatsSource;
pub use survey::StreamFacts;
