//! How full a disk is.

use std::io;
use std::path::Path;

pub struct Disk {
    /// For a user other than root.
    pub free_bytes: u64,
    pub size_bytes: u64,
}

impl Disk {
    /// The one that holds this path.
    pub fn of(path: &Path) -> io::Result<Self> {
        let stats = rustix::fs::statvfs(path)?;
        let bytes = |blocks: u64| blocks.saturating_mul(stats.f_frsize);
        Ok(Self { free_bytes: bytes(stats.f_bavail), size_bytes: bytes(stats.f_blocks) })
    }
}
