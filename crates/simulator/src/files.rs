//! The node's `hl/data` folder.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::block::{Block, Layout, Stream, utc};

/// Marks a folder as the simulator's, so that it never writes to or deletes a real node's files.
const MARKER: &str = ".simulated";

/// Files are opened anew for every write, so a test may delete or replace them at any time.
#[derive(Clone, Debug)]
pub struct NodeFiles {
    data_dir: PathBuf,
    layout: Layout,
    max_bytes: Option<u64>,
}

impl NodeFiles {
    /// Creates the streams' folders. Refuses a folder with node data that the simulator did not write.
    pub fn create(data_dir: impl Into<PathBuf>, layout: Layout) -> io::Result<Self> {
        let files = Self { data_dir: data_dir.into(), layout, max_bytes: None };
        let marker = files.data_dir.join(MARKER);
        if !marker.exists()
            && let Some(foreign) = files.all_stream_dirs().find(|dir| dir.exists())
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
        for dir in self.all_stream_dirs().filter(|dir| dir.exists()) {
            fs::remove_dir_all(dir)?;
        }
        self.create_stream_dirs()
    }

    /// Appends the block to every stream, with one write each.
    pub fn write_block(&self, block: &Block) -> io::Result<()> {
        for stream in Stream::ALL {
            let lines = block.lines(stream, self.layout);
            if lines.is_empty() {
                continue;
            }
            if let Some(max_bytes) = self.max_bytes {
                let room = share(stream, max_bytes).saturating_sub(lines.len() as u64);
                self.make_room(stream, block.time_ms, room)?;
            }
            self.append(stream, block.time_ms, &lines)?;
        }
        Ok(())
    }

    /// Appends any bytes to the stream's file for that time, creating it if need be.
    pub fn append(&self, stream: Stream, time_ms: u64, bytes: &[u8]) -> io::Result<()> {
        let path = self.path(stream, time_ms);
        let open = || OpenOptions::new().append(true).create(true).open(&path);
        let mut file = match (open(), path.parent()) {
            (Err(error), Some(day_dir)) if error.kind() == ErrorKind::NotFound => {
                fs::create_dir_all(day_dir)?;
                open()?
            }
            (opened, _) => opened?,
        };
        file.write_all(bytes)
    }

    /// The stream's file for that time, whether or not it exists.
    pub fn path(&self, stream: Stream, time_ms: u64) -> PathBuf {
        let time = utc(time_ms);
        let day = format!("{:04}{:02}{:02}", time.year(), time.month(), time.day());
        self.hourly_dir(stream).join(day).join(time.hour().to_string())
    }

    /// Leaves the stream with at most `room` bytes, all in the file for that time.
    fn make_room(&self, stream: Stream, time_ms: u64, room: u64) -> io::Result<()> {
        let path = self.path(stream, time_ms);
        match fs::metadata(&path) {
            // Unlinked, not truncated: a reader that has the file open can still finish it.
            Ok(metadata) if metadata.len() > room => fs::remove_file(path),
            Ok(_) => Ok(()),
            Err(error) if error.kind() == ErrorKind::NotFound => prune(&self.hourly_dir(stream), &path),
            Err(error) => Err(error),
        }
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

/// Roughly in proportion to what the streams write.
fn share(stream: Stream, max_bytes: u64) -> u64 {
    let percent = match stream {
        Stream::OrderStatuses => 65,
        Stream::BookDiffs => 20,
        Stream::Fills => 9,
        Stream::MiscEvents => 4,
        Stream::TwapStatuses => 2,
    };
    max_bytes / 100 * percent
}

/// Empties `dir`, but for the folders on the way to `next_file`.
fn prune(dir: &Path, next_file: &Path) -> io::Result<()> {
    let entries = match fs::read_dir(dir) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        entries => entries?,
    };
    for entry in entries {
        let entry = entry?;
        let path = entry.path();
        if !entry.file_type()?.is_dir() {
            fs::remove_file(path)?;
        } else if next_file.starts_with(&path) {
            prune(&path, next_file)?;
        } else {
            fs::remove_dir_all(path)?;
        }
    }
    Ok(())
}
