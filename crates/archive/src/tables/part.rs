//! One file of a table. Its footer lists each row group's keys and checksum, so that a group is read and checked alone.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use bytes::buf::Reader;
use bytes::{Buf, Bytes};
use crc32fast::Hasher;
use hypergate_core::Millis;
use parking_lot::Mutex;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetStatisticsPolicy::SkipAll;
use parquet::file::metadata::{
    ColumnChunkMetaData, KeyValue, ParquetMetaDataOptions, ParquetMetaDataReader, RowGroupMetaData,
};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::{ParquetWriter, Row, Table};
use crate::Archive;
use crate::archive::Draft;
use crate::error::{Error, Result};
use crate::format::{Entry, Span};

/// A query reads at least one group of each file.
const GROUP_ROWS: usize = 4_096;
const GROUPS_KEY: &str = "hypergate.groups";
const MAX_CACHED_BYTES: usize = 64 << 20;

/// The footers that were read last, newest first, each with its size. No two files anywhere have the same name.
static FOOTERS: Mutex<VecDeque<(Arc<Part>, usize)>> = Mutex::new(VecDeque::new());

#[derive(Serialize, Deserialize)]
pub struct Group {
    pub first_key: String,
    pub last_key: String,
    pub from_time: Millis,
    pub to_time: Millis,
    start: u64,
    end: u64,
    crc: u32,
}

/// Sums up what is written: all of it, and the piece since the last cut.
struct Checksummed {
    file: NamedTempFile,
    whole: Hasher,
    piece: Hasher,
    piece_start: u64,
    bytes: u64,
}

impl Checksummed {
    /// Ends a piece, and gives its start, end and checksum.
    fn cut(&mut self) -> (u64, u64, u32) {
        (mem::replace(&mut self.piece_start, self.bytes), self.bytes, mem::take(&mut self.piece).finalize())
    }
}

impl Write for Checksummed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all(bytes)?;
        self.whole.update(bytes);
        self.piece.update(bytes);
        self.bytes += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// The bytes of one row group, at their place in the file.
struct Window {
    start: u64,
    bytes: Bytes,
}

impl Window {
    fn rest(&self, start: u64) -> parquet::errors::Result<Bytes> {
        let at = start.checked_sub(self.start).map(|at| at as usize).filter(|&at| at <= self.bytes.len());
        at.map(|at| self.bytes.slice(at..)).ok_or_else(|| ParquetError::EOF("a page is outside its group".into()))
    }
}

impl Length for Window {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for Window {
    type T = Reader<Bytes>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        Ok(self.rest(start)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        self.rest(start)?.get_bytes(0, length)
    }
}

/// Where a group has the columns that a [`Row`] is read from. The rest of a footer is several times as large.
struct Layout {
    rows: usize,
    time: ColumnChunkMetaData,
    height: ColumnChunkMetaData,
    key: ColumnChunkMetaData,
    event: ColumnChunkMetaData,
}

impl Layout {
    fn of(group: &RowGroupMetaData) -> Option<Self> {
        let [time, height, key, .., event] = group.columns() else { return None };
        let [time, height, key, event] = [time, height, key, event].map(Clone::clone);
        Some(Self { rows: group.num_rows().try_into().ok()?, time, height, key, event })
    }

    /// Pages outside of `rows` are not decompressed.
    fn read<T: DataType>(
        &self,
        window: &Arc<Window>,
        column: &ColumnChunkMetaData,
        rows: &Range<usize>,
    ) -> Result<Vec<T::T>> {
        let pages = SerializedPageReader::new(window.clone(), column, self.rows, None)?;
        let mut reader = ColumnReaderImpl::<T>::new(column.column_descr_ptr(), Box::new(pages));
        let mut values = Vec::new();
        reader.skip_records(rows.start)?;
        reader.read_records(rows.len(), Some(&mut Vec::new()), None, &mut values)?;
        Ok(values)
    }
}

pub struct Part {
    entry: Arc<Entry>,
    pub groups: Vec<Group>,
    layouts: Vec<Layout>,
}

impl Part {
    /// The rows must be sorted by key.
    pub fn write(
        archive: &Archive,
        table: Table,
        (span, level): (Span, u8),
        mut rows: impl Iterator<Item = Result<Row>>,
    ) -> Result<Draft> {
        let (file, (whole, piece)) = (archive.store().scratch()?, Default::default());
        let out = Checksummed { file, whole, piece, piece_start: 0, bytes: 0 };
        let (mut writer, mut groups) = (ParquetWriter::new(out, table.columns())?, Vec::new());
        loop {
            let group = rows.by_ref().take(GROUP_ROWS).collect::<Result<Vec<_>>>()?;
            let Some((first, last)) = group.first().zip(group.last()) else { break };
            writer.write_group(&group)?;
            let (start, end, crc) = writer.file.inner_mut().cut();
            let times = || group.iter().map(|row| row.time);
            let (from_time, to_time) = (times().min().unwrap_or(0), times().max().unwrap_or(0));
            let (first_key, last_key) = (first.key.clone(), last.key.clone());
            groups.push(Group { first_key, last_key, from_time, to_time, start, end, crc });
        }
        writer.file.append_key_value_metadata(KeyValue::new(GROUPS_KEY.into(), serde_json::to_string(&groups)?));
        let mut out = writer.file.into_inner()?;
        let (index, bytes, index_crc) = out.cut();
        // A row's own time may lie outside its block's, as a candle's start does.
        let times = groups.iter().map(|group| Span { from_time: group.from_time, to_time: group.to_time, ..span });
        let span = times.fold(span, Span::join);
        let entry = Entry { name: table.folder(), span, bytes, crc: out.whole.finalize(), index, index_crc, level };
        Ok(Draft { file: out.file.into_temp_path(), entry, extension: "parquet" })
    }

    pub fn open(archive: &Archive, entry: &Arc<Entry>) -> Result<Arc<Self>> {
        if let Some((part, _)) = FOOTERS.lock().iter().find(|(part, _)| part.entry.name == entry.name) {
            return Ok(part.clone());
        }
        let part = Arc::new(Self::read_footer(archive, entry)?);
        let group_bytes = |group: &Group| size_of::<(Group, Layout)>() + group.first_key.len() + group.last_key.len();
        let size = size_of::<Self>() + part.groups.iter().map(group_bytes).sum::<usize>();

        let (mut footers, mut total) = (FOOTERS.lock(), 0);
        footers.push_front((part.clone(), size));
        footers.retain(|(_, size)| {
            total += size;
            total <= MAX_CACHED_BYTES
        });
        Ok(part)
    }

    fn read_footer(archive: &Archive, entry: &Arc<Entry>) -> Result<Self> {
        let options = ParquetMetaDataOptions::new()
            .with_column_stats_policy(SkipAll)
            .with_encoding_stats_policy(SkipAll)
            .with_size_stats_policy(SkipAll);
        let reader = ParquetMetaDataReader::new().with_metadata_options(Some(options));
        let metadata = reader.parse_and_finish(&archive.read_index(entry)?)?;

        let mut pairs = metadata.file_metadata().key_value_metadata().into_iter().flatten();
        let groups = pairs.find(|pair| pair.key == GROUPS_KEY).and_then(|pair| pair.value.as_deref());
        let groups = groups.and_then(|json| serde_json::from_str(json).ok());
        let layouts = metadata.row_groups().iter().map(Layout::of).collect::<Option<_>>();
        let (groups, layouts) = groups.zip(layouts).ok_or_else(|| Error::Damaged(entry.name.clone()))?;
        Ok(Self { entry: entry.clone(), groups, layouts })
    }

    /// One group's rows: all of them, or those of one key.
    pub fn read(&self, archive: &Archive, at: usize, key: Option<&str>) -> Result<Vec<Row>> {
        let damaged = || Error::Damaged(self.entry.name.clone());
        let (group, layout) = self.groups.get(at).zip(self.layouts.get(at)).ok_or_else(damaged)?;
        let bytes = archive.read_checked(&self.entry, group.start..group.end, group.crc)?;
        let window = Arc::new(Window { start: group.start, bytes });

        let keys = layout.read::<ByteArrayType>(&window, &layout.key, &(0..layout.rows))?;
        let wanted = key.map(str::as_bytes).map_or(0..keys.len(), |key| {
            keys.partition_point(|own| own.data() < key)..keys.partition_point(|own| own.data() <= key)
        });
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let times = layout.read::<Int64Type>(&window, &layout.time, &wanted)?;
        let heights = layout.read::<Int64Type>(&window, &layout.height, &wanted)?;
        let events = layout.read::<ByteArrayType>(&window, &layout.event, &wanted)?;
        if keys.len() != layout.rows || [times.len(), heights.len(), events.len()] != [wanted.len(); 3] {
            return Err(damaged());
        }
        let text = |bytes: &ByteArray| String::from_utf8_lossy(bytes.data()).into_owned();
        let row = |(at, key)| Row {
            key: text(key),
            time: i64::cast_unsigned(times[at]),
            height: i64::cast_unsigned(heights[at]),
            event: text(&events[at]),
        };
        Ok(keys[wanted].iter().enumerate().map(row).collect())
    }
}
