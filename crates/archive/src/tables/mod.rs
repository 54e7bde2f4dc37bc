//! Parquet tables, which are derived from the blocks. Each file is sorted by user or coin, and then by block.

mod candle;
mod columns;
mod derive;
mod merge;
mod part;
mod repair;
mod scan;
mod writer;

pub use candle::Candle;
pub(crate) use candle::Candles;
pub(crate) use columns::{Cell, Column, Kind, cells};
pub use columns::{Row, Table};
pub(crate) use derive::{exported_rows, rows};
pub use scan::{Order, Selection, TimeRange};
pub(crate) use writer::ParquetWriter;
