//! The file formats that take rows.

use std::borrow::Cow;
use std::fs::File;
use std::io;

use hypergate_core::{Micros, Stamp};
use serde_json::Value;

use super::{ExportFormat, ExportTable, books};
use crate::error::Result;
use crate::tables::{Cell, Column, Kind, ParquetWriter, Row, cells};

const GROUP_ROWS: usize = 65_536;
const TARDIS_FIRST: [&str; 4] = ["exchange", "symbol", "timestamp", "local_timestamp"];

/// A column of Tardis's, and the key of the row's JSON that it shows.
type TardisColumns = &'static [(&'static str, &'static str)];

pub struct Sink {
    out: Out,
    rows: u64,
}

enum Out {
    Parquet(Box<ParquetWriter<File>>, Vec<Row>),
    Csv(Box<csv::Writer<File>>, Vec<Column>),
    /// With its words for the two sides.
    Tardis(Box<csv::Writer<File>>, TardisColumns, [&'static str; 2]),
}

/// When the node wrote a block, or else the block's own time.
pub fn local_time(stamp: Stamp) -> Micros {
    if stamp.node_time > 0 { stamp.node_time } else { stamp.time.saturating_mul(1_000) }
}

/// A spreadsheet would run text that starts like a formula, such as the coin `@107`.
fn as_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}").into() } else { text.into() }
}

fn columns(table: ExportTable) -> Vec<Column> {
    table.stored().map_or_else(|| books::columns(table), |stored| stored.exported_columns())
}

fn tardis_columns(table: ExportTable) -> (TardisColumns, [&'static str; 2]) {
    match table {
        ExportTable::Trades => (&[("id", "tid"), ("side", "side"), ("price", "px"), ("amount", "sz")], ["buy", "sell"]),
        ExportTable::Bbo => (
            &[("ask_amount", "askSz"), ("ask_price", "askPx"), ("bid_price", "bidPx"), ("bid_amount", "bidSz")],
            ["", ""],
        ),
        _ => (&[("is_snapshot", "isSnapshot"), ("side", "side"), ("price", "px"), ("amount", "sz")], ["bid", "ask"]),
    }
}

fn csv_field(kind: Kind, cell: Cell) -> String {
    match cell {
        Cell::Null => String::new(),
        Cell::Text(text) if kind == Kind::Decimal && text.bytes().all(|byte| b"-.0123456789".contains(&byte)) => {
            text.into()
        }
        Cell::Text(text) => as_text(text).into(),
        Cell::Integer(time) if kind == Kind::Time => {
            jiff::Timestamp::from_millisecond(time).map_or_else(|_| time.to_string(), |time| format!("{time:.3}"))
        }
        Cell::Integer(number) => number.to_string(),
        Cell::Boolean(truth) => truth.to_string(),
    }
}

impl Sink {
    pub fn new(table: ExportTable, format: ExportFormat, file: File) -> Result<Self> {
        let with_header = |file, names: Vec<&str>| {
            let mut writer = Box::new(csv::Writer::from_writer(file));
            writer.write_record(names).map(|()| writer).map_err(io::Error::from)
        };
        let columns = columns(table);
        let out = match format {
            ExportFormat::Csv => Out::Csv(with_header(file, columns.iter().map(|it| it.name).collect())?, columns),
            ExportFormat::Tardis => {
                let (columns, sides) = tardis_columns(table);
                let names = TARDIS_FIRST.into_iter().chain(columns.iter().map(|&(name, _)| name));
                Out::Tardis(with_header(file, names.collect())?, columns, sides)
            }
            _ => Out::Parquet(Box::new(ParquetWriter::new(file, columns)?), Vec::new()),
        };
        Ok(Self { out, rows: 0 })
    }

    pub fn push(&mut self, row: Row, block: Stamp) -> Result<()> {
        self.rows += 1;
        let mut record = Vec::new();
        let writer = match &mut self.out {
            Out::Parquet(writer, rows) => {
                rows.push(row);
                return if rows.len() < GROUP_ROWS { Ok(()) } else { writer.write_group(&std::mem::take(rows)) };
            }
            Out::Csv(writer, columns) => {
                cells(columns, &row, |at, cell| record.push(csv_field(columns[at].kind, cell)));
                writer
            }
            Out::Tardis(writer, columns, sides) => {
                let event: Value = serde_json::from_str(&row.event)?;
                record.extend(["hyperliquid".into(), as_text(&row.key).into()]);
                record.extend([row.time.saturating_mul(1_000), local_time(block)].map(|time| time.to_string()));
                record.extend(columns.iter().map(|&(_, key)| match &event[key] {
                    Value::String(side) if key == "side" => sides[usize::from(side == "A")].into(),
                    Value::String(text) => text.clone(),
                    Value::Null => String::new(),
                    other => other.to_string(),
                }));
                writer
            }
        };
        Ok(writer.write_record(record).map_err(io::Error::from)?)
    }

    /// Returns how many rows it has.
    pub fn finish(self) -> Result<u64> {
        match self.out {
            Out::Parquet(mut writer, rows) => {
                if !rows.is_empty() {
                    writer.write_group(&rows)?;
                }
                writer.file.close()?;
            }
            Out::Csv(mut writer, _) | Out::Tardis(mut writer, ..) => writer.flush()?,
        }
        Ok(self.rows)
    }
}
