//! Logs how far a long read has come.

use std::fs::File;
use std::io::{self, Read};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(1);

pub struct Progress {
    file: File,
    /// Zero for a pipe.
    size: u64,
    done: u64,
    told_at: Instant,
}

impl Progress {
    pub fn new(file: File) -> Self {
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
