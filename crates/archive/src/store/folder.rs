//! Objects as files. A hard link makes each appear whole, and fails if its name is taken.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use tempfile::NamedTempFile;

use super::Store;
use crate::error::{Error, Result};

const SCRATCH: &str = "tmp";
/// A scratch file that has not changed for this long is a dead process's.
const ABANDONED: Duration = Duration::from_secs(3_600);

pub struct Folder(pub PathBuf);

impl Folder {
    fn link(&self, name: &str, file: &Path) -> io::Result<()> {
        let path = self.0.join(name);
        let parent = path.parent().unwrap_or(&self.0);
        let is_new_folder = !parent.is_dir();
        fs::create_dir_all(parent)?;
        File::open(file)?.sync_all()?;
        fs::hard_link(file, &path)?;
        // After a power cut, a commit must not name an object whose folder was lost.
        let changed = if is_new_folder { name.split('/').count() } else { 1 };
        parent.ancestors().take(changed).try_for_each(|folder| File::open(folder)?.sync_all())
    }

    fn read(&self, name: &str, range: Option<Range<u64>>) -> io::Result<Vec<u8>> {
        let Some(range) = range else { return fs::read(self.0.join(name)) };
        let file = File::open(self.0.join(name))?;
        if range.end > file.metadata()?.len() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        file.read_exact_at(&mut bytes, range.start).map(|()| bytes)
    }

    fn walk(&self, folder: &str, names: &mut Vec<String>) -> io::Result<()> {
        let entries = match fs::read_dir(self.0.join(folder)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let name = format!("{folder}/{}", entry.file_name().display());
            if entry.file_type()?.is_dir() { self.walk(&name, names)? } else { names.push(name) }
        }
        Ok(())
    }
}

impl Store for Folder {
    fn scratch(&self) -> Result<NamedTempFile> {
        let folder = self.0.join(SCRATCH);
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            let age = entry.metadata().and_then(|about| about.modified()).ok().and_then(|time| time.elapsed().ok());
            if age.is_some_and(|age| age > ABANDONED) {
                let _ = fs::remove_file(entry.path());
            }
        }
        // The umask decides who may read the archive, as for any other file.
        let create = |()| tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(&folder);
        fs::create_dir_all(&folder).and_then(create).map_err(|error| Error::store(SCRATCH, error))
    }

    fn put(&self, name: &str, file: &Path) -> Result<()> {
        self.link(name, file).map_err(|error| Error::store(name, error))
    }

    fn create(&self, name: &str, bytes: &[u8]) -> Result<bool> {
        let mut file = self.scratch()?;
        match file.write_all(bytes).and_then(|()| self.link(name, file.path())) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
            outcome => outcome.map(|()| true).map_err(|error| Error::store(name, error)),
        }
    }

    fn get(&self, name: &str, range: Option<Range<u64>>) -> Result<Bytes> {
        self.read(name, range).map(Bytes::from).map_err(|error| match error.kind() {
            ErrorKind::NotFound => Error::Missing(name.into()),
            ErrorKind::UnexpectedEof => Error::Damaged(name.into()),
            _ => Error::store(name, error),
        })
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let mut names = Vec::new();
        self.walk(folder, &mut names).map(|()| names).map_err(|error| Error::store(folder, error))
    }

    fn delete(&self, name: &str) -> Result<()> {
        match fs::remove_file(self.0.join(name)) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(Error::store(name, error)),
            _ => Ok(()),
        }
    }
}
