//! Checks a set-up, and says what to change. A check is a function that adds its findings to a [`Report`].

mod arguments;
mod audit;
mod block_times;
mod compare;
mod disk;
mod files;
mod mempool;
pub mod nats;
mod node;
mod oracle;
mod pace;
mod report;
mod snapshots;

pub use arguments::{check_arguments, fatal_argument};
pub use node::NodeChecks;
pub use report::Report;
