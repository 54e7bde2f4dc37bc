//! Follows a node, and adds to the log whatever the log lacks.

mod pending;
mod progress;
mod run;
mod writer;

#[cfg(test)]
pub(super) use pending::{Offer, Pending};
pub use progress::{Progress, PublisherStats};
pub use run::Publisher;
