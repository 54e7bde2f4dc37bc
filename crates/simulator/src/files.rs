//! The node's `hl/data` folder.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::block::{Block, Layout, Stream, format_time, utc};

/// Marks a folder as the simulator's, so that it never writes to or deletes a real node's files.
const MARKER: &str = ".simulated";
/// Where a file that replaces another is prepared.
const DRAFT: &str = ".draft";
/// Such a file repeats at most this fraction of the old one.
const OVERLAP_DIVISOR: u64 = 8;

const BLOCK_TIMES: &str = "node_fast_block_times";
const MEMPOOL: &str = "mempool_txs";
const MEMPOOL_PERCENT: u64 = 2;
const MAX_BLOCK_TIMES_BYTES: u64 = 256 << 10;

/// Files are opened anew for every write, so a test may delete or replace them at any time.
#[derive(Clone, Debug)]
pub struct NodeFiles {
    data_dir: PathBuf,
    layout: Layout,
    max_bytes: Option<u64>,
    /// A time in the one other hour that the bound leaves on disk.
    spared_ms: Option<u64>,
}

impl NodeFiles {
    /// Creates the streams' folders. Refuses a folder with node data that the simulator did not write.
    pub fn create(data_dir: impl Into<PathBuf>, layout: Layout) -> io::Result<Self> {
        let files = Self { data_dir: data_dir.into(), layout, max_bytes: None, spared_ms: None };
        let marker = files.data_dir.join(MARKER);
        if !marker.exists()
            && let Some(foreign) =
                files.all_stream_dirs().chain([files.data_dir.join(MEMPOOL)]).find(|dir| dir.exists())
        {
            let message = format!("{} was not written by the simulator; choose an empty folder", foreign.display());
            return Err(io::Error::new(ErrorKind::AlreadyExists, message));
        }
        fs::create_dir_all(&files.data_dir)?;
        File::create(marker)?;
        files.create_stream_dirs()?;
        Ok(files)
    }

    /// Bounds the folder: [`write_block`](Self::write_block) then replaces a file that would outgrow its share, and
    /// deletes other hours. A file always gets a whole block, even one larger than its share.
    pub fn with_max_bytes(self, max_bytes: u64) -> Self {
        Self { max_bytes: Some(max_bytes), ..self }
    }

    /// Deletes what was written before, in either layout.
    pub fn clear(&self) -> io::Result<()> {
        for dir in self
            .all_stream_dirs()
            .chain([BLOCK_TIMES, MEMPOOL].map(|it| self.data_dir.join(it)))
            .filter(|dir| dir.exists())
        {
            fs::remove_dir_all(dir)?;
        }
        self.create_stream_dirs()
    }

    /// Keeps that hour's files beside the current ones, as a clock jump needs. The two then split the bound.
    pub(super) fn spare_hour(&mut self, time_ms: u64) {
        self.spared_ms = Some(time_ms);
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Appends the block to every stream, with one write each.
    pub fn write_block(&self, block: &Block) -> io::Result<()> {
        self.write_block_at(block, block.time_ms)
    }

    /// The same, from a node whose own clock shows `local_ms`.
    pub(super) fn write_block_at(&self, block: &Block, local_ms: u64) -> io::Result<()> {
        let write = |stream| self.write_lines(stream, local_ms, &block.lines_at(stream, self.layout, local_ms));
        Stream::ALL.into_iter().try_for_each(write)
    }

    /// Adds the block's line to the block times, as a node does once it has applied a block.
    pub fn mark(&self, height: u64, time_ms: u64) -> io::Result<()> {
        let (folder, time) = (self.data_dir.join(BLOCK_TIMES), format_time(time_ms, 0));
        let path = folder.join(time[..10].replace('-', ""));
        if !fs::metadata(&path).is_ok_and(|file| file.len() < MAX_BLOCK_TIMES_BYTES) {
            fs::create_dir_all(&folder)?;
            fs::read_dir(&folder)?.try_for_each(|old| fs::remove_file(old?.path()))?;
        }
        let line =
            json!({"height": height, "block_time": time, "begin_block_wall_time": time, "apply_duration": 0.015});
        OpenOptions::new().append(true).create(true).open(path)?.write_all(format!("{line}\n").as_bytes())
    }

    /// Appends any bytes to the mempool. Within a bound, a file that would outgrow its share is replaced.
    pub fn write_mempool(&self, time_ms: u64, bytes: &[u8]) -> io::Result<()> {
        let hourly = self.data_dir.join(MEMPOOL).join("hourly");
        let path = hour_path(&hourly, time_ms);
        if let Some(share) = self.max_bytes.map(|max_bytes| max_bytes / 100 * MEMPOOL_PERCENT)
            && !fs::metadata(&path).is_ok_and(|file| file.len() + bytes.len() as u64 <= share)
        {
            prune(&hourly, &[])?;
        }
        append(&path, bytes)
    }

    /// Appends within the bound.
    pub(super) fn write_lines(&self, stream: Stream, time_ms: u64, lines: &[u8]) -> io::Result<()> {
        if lines.is_empty() {
            return Ok(());
        }
        if let Some(max_bytes) = self.max_bytes {
            let hours = if self.spared_ms.is_some() { 2 } else { 1 };
            self.make_room(stream, time_ms, share(stream, max_bytes / hours).saturating_sub(lines.len() as u64))?;
        }
        self.append(stream, time_ms, lines)
    }

    /// Appends any bytes to the stream's file for that time, creating it if need be.
    pub fn append(&self, stream: Stream, time_ms: u64, bytes: &[u8]) -> io::Result<()> {
        append(&self.path(stream, time_ms), bytes)
    }

    /// The stream's file for that time, whether or not it exists.
    pub fn path(&self, stream: Stream, time_ms: u64) -> PathBuf {
        hour_path(&self.hourly_dir(stream), time_ms)
    }

    /// Leaves at most `room` bytes in the stream's file for that time, and no other file but the spared one.
    fn make_room(&self, stream: Stream, time_ms: u64, room: u64) -> io::Result<()> {
        let path = self.path(stream, time_ms);
        match fs::metadata(&path) {
            Ok(metadata) if metadata.len() > room => self.replace(&path, room / OVERLAP_DIVISOR),
            Ok(_) => Ok(()),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let spared = self.path(stream, self.spared_ms.unwrap_or(time_ms));
                prune(&self.hourly_dir(stream), &[path, spared])
            }
            Err(error) => Err(error),
        }
    }

    /// The old file is unlinked, not truncated, so a reader that has it open can still finish it.
    ///
    /// A new `streaming` file begins with the old one's last lines, as after a restart. Otherwise a reader could not
    /// tell the empty blocks between the two from lost ones.
    fn replace(&self, path: &Path, overlap_bytes: u64) -> io::Result<()> {
        if self.layout == Layout::ByBlock {
            return fs::remove_file(path);
        }
        let mut old = BufReader::new(File::open(path)?);
        let length = old.get_ref().metadata()?.len();
        old.seek(SeekFrom::Start(length.saturating_sub(overlap_bytes)))?;
        old.skip_until(b'\n')?;
        let draft = self.data_dir.join(DRAFT);
        io::copy(&mut old, &mut File::create(&draft)?)?;
        fs::rename(draft, path)
    }

    fn create_stream_dirs(&self) -> io::Result<()> {
        Stream::ALL.into_iter().try_for_each(|stream| fs::create_dir_all(self.hourly_dir(stream)))
    }

    fn hourly_dir(&self, stream: Stream) -> PathBuf {
        self.stream_dir(stream, self.layout).join("hourly")
    }

    fn stream_dir(&self, stream: Stream, layout: Layout) -> PathBuf {
        self.data_dir.join(format!("{}_{}", stream.name(), layout.name()))
    }

    fn all_stream_dirs(&self) -> impl Iterator<Item = PathBuf> {
        Layout::ALL.into_iter().flat_map(|layout| Stream::ALL.map(|stream| self.stream_dir(stream, layout)))
    }
}

fn hour_path(hourly: &Path, time_ms: u64) -> PathBuf {
    let time = utc(time_ms);
    let day = format!("{:04}{:02}{:02}", time.year(), time.month(), time.day());
    hourly.join(day).join(time.hour().to_string())
}

fn append(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let open = || OpenOptions::new().append(true).create(true).open(path);
    let mut file = match (open(), path.parent()) {
        (Err(error), Some(day_dir)) if error.kind() == ErrorKind::NotFound => {
            fs::create_dir_all(day_dir)?;
            open()?
        }
        (opened, _) => opened?,
    };
    file.write_all(bytes)
}

/// Roughly in proportion to what the streams write. The mempool has the rest.
fn share(stream: Stream, max_bytes: u64) -> u64 {
    let percent = match stream {
        Stream::OrderStatuses => 61,
        Stream::BookDiffs => 20,
        Stream::Fills => 9,
        Stream::MiscEvents => 4,
        Stream::TwapStatuses | Stream::OracleUpdates => 2,
    };
    max_bytes / 100 * percent
}

/// Empties `dir`, but for those files and the folders on the way to them.
fn prune(dir: &Path, kept: &[PathBuf]) -> io::Result<()> {
    let entries = match fs::read_dir(dir) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        entries => entries?,
    };
    for entry in entries {
        let entry = entry?;
        let path = entry.path();
        let is_kept = kept.iter().any(|file| file.starts_with(&path));
        match (entry.file_type()?.is_dir(), is_kept) {
            (true, true) => prune(&path, kept)?,
            (true, false) => fs::remove_dir_all(path)?,
            (false, true) => {}
            (false, false) => fs::remove_file(path)?,
        }
    }
    Ok(())
}
