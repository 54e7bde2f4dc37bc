//! Reads a snapshot from a file.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::time::{Duration, Instant};

use flate2::bufread::MultiGzDecoder;
use hypergate_core::book::Books;
use hypergate_core::snapshot;

use crate::error::{Error, Result};

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
const INTERVAL: Duration = Duration::from_secs(1);

/// The file may be plain or gzip.
pub fn read(path: &Path) -> Result<Books> {
    let read_any = || -> Result<Books> {
        let mut file = BufReader::new(Progress::new(File::open(path)?));
        let is_gzip = file.fill_buf()?.starts_with(GZIP_MAGIC);
        Ok(if is_gzip { snapshot::read(MultiGzDecoder::new(file)) } else { snapshot::read(file) }?)
    };
    read_any().map_err(|error| Error::SnapshotFile { path: path.into(), cause: error.to_string() })
}

/// Logs how far a long read has come.
struct Progress {
    file: File,
    /// Zero for a pipe.
    size: u64,
    done: u64,
    told_at: Instant,
}

impl Progress {
    fn new(file: File) -> Self {
        Self { size: file.metadata().map_or(0, |about| about.len()), file, done: 0, told_at: Instant::now() }
    }
}

impl Read for Progress {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read(buffer)?;
        self.done += length as u64;
        if self.told_at.elapsed() >= INTERVAL {
            self.told_at = Instant::now();
            match (100 * self.done).checked_div(self.size) {
                Some(percent) => tracing::info!("reading the snapshot: {percent}% of {} MB", self.size >> 20),
                None => tracing::info!("reading the snapshot: {} MB so far", self.done >> 20),
            }
        }
        Ok(length)
    }
}
