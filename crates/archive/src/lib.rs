//! The archive: a node's blocks, checkpoints of its books, and tables that are derived from the blocks.
//!
//! docs/archive-format.md describes what is stored. Every function here may block, so none belongs on the book thread,
//! but for those of [`Replay`].
//!
//! This crate is a part of hypergate, and its items change with any release.

// By layer. Each uses only those above it.
mod error;
mod store;

mod format;

mod archive;

mod read;

mod tables;

mod export;
mod verify;
mod write;

pub use archive::Archive;
pub use error::Error;
pub use export::{Export, ExportFormat, ExportTable, Exported};
pub use format::{Holding, Span};
pub use read::{ExtendedHistory, Replay, ReplayClients, ReplayClock, Speed, When};
pub use store::Place;
pub use tables::{Candle, Order, Row, Selection, Table, TimeRange};
pub use write::{Cadence, Metadata, Recorder, RecorderStats, Retention, import};

/// Told how much of a long job is done, and how much there is in all.
pub type Progress<'a> = &'a dyn Fn(u64, u64);
