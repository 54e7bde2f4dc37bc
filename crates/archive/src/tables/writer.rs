//! Writes rows as Parquet.

use std::io::Write;
use std::sync::Arc;

use parquet::basic::{Compression, ZstdLevel};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, FixedLenByteArray};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::columns::{SCALE, scaled};
use super::{Cell, Column, Kind, Row, cells};
use crate::error::Result;

/// A query decompresses only the pages of `event` that have its rows.
const EVENT_PAGE_ROWS: usize = 256;

/// One column of a row group. Only the list of its own kind is used.
#[derive(Default)]
struct Values {
    /// 1 for each row that has a value, and 0 for a null.
    levels: Vec<i16>,
    texts: Vec<ByteArray>,
    integers: Vec<i64>,
    decimals: Vec<FixedLenByteArray>,
    booleans: Vec<bool>,
}

impl Values {
    fn push(&mut self, kind: Kind, cell: Cell) {
        let pushed = match cell {
            Cell::Null => None,
            Cell::Text(text) if kind == Kind::Decimal => {
                scaled(text).map(|units| self.decimals.push(units.to_be_bytes().to_vec().into()))
            }
            Cell::Text(text) => Some(text).map(|text| self.texts.push(text.into())),
            Cell::Integer(number) => Some(number).map(|number| self.integers.push(number)),
            Cell::Boolean(truth) => Some(truth).map(|truth| self.booleans.push(truth)),
        };
        self.levels.push(pushed.is_some().into());
    }
}

pub struct ParquetWriter<W: Write + Send> {
    pub file: SerializedFileWriter<W>,
    columns: Vec<Column>,
}

impl<W: Write + Send> ParquetWriter<W> {
    pub fn new(out: W, columns: Vec<Column>) -> Result<Self> {
        let fields = columns.iter().map(|Column { name, kind, .. }| match kind {
            Kind::Text => format!("optional binary {name} (STRING);"),
            Kind::Integer => format!("optional int64 {name};"),
            Kind::Decimal => format!("optional fixed_len_byte_array(16) {name} (DECIMAL(38,{SCALE}));"),
            Kind::Boolean => format!("optional boolean {name};"),
            Kind::Time => format!("optional int64 {name} (TIMESTAMP(MILLIS,true));"),
        });
        let schema = parse_message_type(&format!("message row {{ {} }}", String::from_iter(fields)))?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true)
            .set_write_batch_size(EVENT_PAGE_ROWS)
            .set_column_data_page_row_count_limit("event".into(), EVENT_PAGE_ROWS)
            .set_column_dictionary_enabled("event".into(), false)
            .set_column_statistics_enabled("event".into(), EnabledStatistics::None);
        Ok(Self { file: SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties.build()))?, columns })
    }

    pub fn write_group(&mut self, rows: &[Row]) -> Result<()> {
        let mut all: Vec<_> = self.columns.iter().map(|_| Values::default()).collect();
        for row in rows {
            cells(&self.columns, row, |at, cell| all[at].push(self.columns[at].kind, cell));
        }
        let mut group = self.file.next_row_group()?;
        for values in all {
            let Some(mut column) = group.next_column()? else { break };
            let levels = Some(&values.levels[..]);
            match column.untyped() {
                ColumnWriter::ByteArrayColumnWriter(writer) => writer.write_batch(&values.texts, levels, None)?,
                ColumnWriter::Int64ColumnWriter(writer) => writer.write_batch(&values.integers, levels, None)?,
                ColumnWriter::BoolColumnWriter(writer) => writer.write_batch(&values.booleans, levels, None)?,
                ColumnWriter::FixedLenByteArrayColumnWriter(writer) => {
                    writer.write_batch(&values.decimals, levels, None)?
                }
                _ => 0,
            };
            column.close()?;
        }
        group.close()?;
        Ok(self.file.flush()?)
    }
}
