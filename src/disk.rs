//! How full a disk is, and writing a file in one step.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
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

/// A reader, or a crash, finds the old contents or the new. The file gets the owner and mode of `like`, so that whoever
/// could read that still can. If there is no such file, it is for its owner alone.
pub fn replace(path: &Path, contents: &[u8], like: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut new = tempfile::NamedTempFile::new_in(folder)?;
    new.write_all(contents)?;
    if let Ok(old) = fs::metadata(like) {
        fchown(&new, Some(old.uid()), Some(old.gid()))?;
        new.as_file().set_permissions(old.permissions())?;
    }
    new.as_file().sync_all()?;
    new.persist(path).map_err(|failed| failed.error)?;
    File::open(folder)?.sync_all()
}
