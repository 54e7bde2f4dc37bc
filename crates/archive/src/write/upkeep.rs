//! Deletes what is too old: from the archive, and from the node's files once the archive has it.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hypergate_core::{Millis, Stream};
use hypergate_sources::node::Folders;

use crate::Archive;
use crate::archive::Change;
use crate::error::Result;
use crate::format::{CHECKPOINTS, Catalog, blocks_folder};

/// The node's newest files stay, since it may still write to them, and gateways read them.
const KEPT_HOURS: usize = 2;

#[derive(Clone, Debug, Default)]
pub struct Retention {
    /// Counted back from the newest block.
    pub max_age: Option<Duration>,
    pub max_bytes: Option<u64>,
    /// The node's data folder, if its files are to be pruned.
    pub prune: Option<PathBuf>,
}

impl Retention {
    pub fn apply(&self, archive: &Archive) -> Result<()> {
        let remove = self.expired(&archive.catalog());
        if !remove.is_empty() {
            tracing::info!(objects = remove.len(), "removing the archive's oldest objects");
            archive.commit(&Change { remove, ..Change::default() }, |_| true)?;
        }
        self.prune.as_deref().map_or(Ok(()), |data_dir| prune(archive, data_dir))
    }

    fn expired(&self, catalog: &Catalog) -> Vec<String> {
        if self.max_age.is_none() && self.max_bytes.is_none() {
            return Vec::new();
        }
        let mut newest_first: Vec<_> = catalog.all().collect();
        newest_first.sort_by_key(|entry| Reverse(entry.span.to_time));
        let Some(newest) = newest_first.first().map(|entry| entry.span.to_time) else { return Vec::new() };
        // The books of the oldest blocks that stay need the checkpoint before them.
        let checkpoints = || catalog.entries(CHECKPOINTS).iter().map(|entry| entry.span.to_time);

        let by_age = self.max_age.map(|age| {
            let oldest = newest.saturating_sub(age.as_millis().try_into().unwrap_or(Millis::MAX));
            checkpoints().rfind(|&time| time <= oldest).unwrap_or(oldest)
        });
        let mut bytes = 0;
        let too_much = newest_first.iter().find(|entry| {
            bytes += entry.bytes;
            self.max_bytes.is_some_and(|max| bytes > max)
        });
        let by_size = too_much.and_then(|entry| {
            checkpoints().find(|&time| time > entry.span.to_time).or_else(|| checkpoints().next_back())
        });
        let oldest = by_age.max(by_size).unwrap_or(0);
        // The book streams' last segments stay, since they say where to read on.
        let lasts = Stream::BOOKS.map(|stream| catalog.entries(&blocks_folder(stream)).last());
        let oldest = lasts.iter().flatten().map(|last| last.span.to_time).fold(oldest, Millis::min);
        newest_first.iter().filter(|entry| entry.span.to_time < oldest).map(|entry| entry.name.clone()).collect()
    }
}

/// Deletes each hourly file whose blocks are all stored, with no gap, in segments that pass their checksums now.
fn prune(archive: &Archive, data_dir: &Path) -> Result<()> {
    let Some(folders) = Folders::detect(data_dir) else { return Ok(()) };
    for stream in Stream::ALL {
        let files = folders.files(stream);
        for [file, next] in files.array_windows().take(files.len().saturating_sub(KEPT_HOURS)) {
            let Some(((first, last), (next_first, _))) = file.heights().zip(next.heights()) else { continue };
            // After a restart of the node, a file's last line need not be its highest.
            let (after, through) = (first.saturating_sub(1), last.max(next_first));
            let catalog = archive.catalog();
            if after >= through || !catalog.gaps(stream, after, through).is_empty() {
                continue;
            }
            let segments = catalog.overlapping(&blocks_folder(stream), after, through).to_vec();
            drop(catalog);
            segments.iter().try_for_each(|segment| archive.check_object(segment))?;
            std::fs::remove_file(&file.path)?;
            tracing::info!("pruned {}", file.path.display());
        }
    }
    Ok(())
}
