//! The node's block times: a line for each block, written once the block is applied. They mark a `streaming` block's end.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use hypergate_core::Height;
use serde::Deserialize;

pub const FOLDER: &str = "node_fast_block_times";
/// Several hundred lines. Older marks are of no use: later blocks have ended those.
const READ_SIZE: usize = 64 << 10;

pub struct Marks {
    folder: PathBuf,
    /// The file that is being read, with its inode and how far.
    current: Option<(File, u64, u64)>,
    should_look: bool,
    /// The start of a line.
    buffer: Vec<u8>,
    /// The height in the last line.
    pub last: Option<Height>,
}

#[derive(Deserialize)]
struct Line {
    height: Height,
}

impl Marks {
    pub fn new(data_dir: &Path) -> Self {
        Self { folder: data_dir.join(FOLDER), current: None, should_look: true, buffer: Vec::new(), last: None }
    }

    pub fn folders_changed(&mut self) {
        self.should_look = true;
    }

    /// Reads some new lines, and returns whether there were any. `skipped` gets the heights around each that is missing.
    /// A file that cannot be read only makes blocks end later.
    pub fn read(&mut self, mut skipped: impl FnMut(Height, Height)) -> bool {
        if self.fill().unwrap_or(0) == 0 {
            return std::mem::take(&mut self.should_look) && self.look().unwrap_or(false);
        }
        let whole = memchr::memrchr(b'\n', &self.buffer).map_or(0, |end| end + 1);
        for line in self.buffer[..whole].split_inclusive(|&byte| byte == b'\n') {
            // After a line that cannot be read, nothing says which blocks are missing.
            let height = serde_json::from_slice(line).ok().map(|Line { height }| height);
            if let Some((last, height)) =
                self.last.zip(height).filter(|&(last, height)| height.saturating_sub(last) > 1)
            {
                skipped(last, height);
            }
            self.last = height;
        }
        self.buffer.drain(..if self.buffer.len() - whole > READ_SIZE { self.buffer.len() } else { whole });
        true
    }

    fn fill(&mut self) -> io::Result<usize> {
        let Some((file, _, offset)) = &mut self.current else { return Ok(0) };
        let mut chunk = [0; 4 << 10];
        let read = file.read_at(&mut chunk, *offset)?;
        *offset += read as u64;
        self.buffer.extend_from_slice(&chunk[..read]);
        Ok(read)
    }

    /// Goes to the file that was written last, if that is another one. Its name would mislead after a jump of the clock.
    fn look(&mut self) -> io::Result<bool> {
        let files =
            fs::read_dir(&self.folder)?.flatten().filter_map(|entry| Some((entry.path(), entry.metadata().ok()?)));
        let newest = files
            .filter(|(_, facts)| facts.is_file())
            .max_by_key(|(path, facts)| (facts.modified().ok(), path.clone()));
        let is_current = |inode| self.current.as_ref().is_some_and(|&(_, current, _)| current == inode);
        let Some((path, facts)) = newest.filter(|(_, facts)| !is_current(facts.ino())) else { return Ok(false) };

        let offset = facts.len().saturating_sub(READ_SIZE as u64);
        self.current = Some((File::open(path)?, facts.ino(), offset));
        self.buffer.clear();
        Ok(true)
    }
}
