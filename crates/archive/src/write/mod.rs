//! Adds to the archive, and takes from it what is too old.

mod cutter;
mod hour_files;
mod import;
mod jobs;
mod lane;
mod recorder;
mod upkeep;

pub use cutter::Cadence;
pub use import::import;
pub use recorder::{Metadata, Recorder, RecorderStats};
pub use upkeep::Retention;
