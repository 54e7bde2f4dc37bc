//! The one thread that owns every book and subscription.
//!
//! Nothing locks a book. Subscribing happens between two blocks, so a `Snapshot` and its `Updates` can neither overlap
//! nor leave a hole.

mod blocks;
mod commands;
mod handle;
mod health;
mod members;
mod misc_reader;
mod resume;
mod run;
mod watchlist;

pub use commands::{Join, Refusal};
pub use handle::{EngineHandle, QueryError};
pub use health::{Health, Phase, Readiness};
pub use run::start;
