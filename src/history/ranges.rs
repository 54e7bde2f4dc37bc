//! The moments at which the archive has books.

use hypergate_archive::{Archive, Error};
use hypergate_core::{Height, Stamp};
use serde_json::{Value, json};

/// The `/info` type that asks for them.
pub const ARCHIVE_RANGES: &str = "archiveRanges";
/// The newest ones. Each can cost a few reads of the store.
const MAX_RANGES: usize = 100;

/// The first and the last block of each range, oldest first. A replay gives its last block as `end`.
pub fn book_ranges(archive: &Archive, end: Option<Stamp>) -> Result<Value, Error> {
    archive.refresh_if_old()?;
    let end = end.map_or(Height::MAX, |end| end.height);
    let mut ranges = archive.book_ranges();
    ranges.retain(|&(first, _)| first <= end);
    let block = |height| archive.book_time(height).map(|time| json!({"height": height, "time": time}));
    let newest = &ranges[ranges.len().saturating_sub(MAX_RANGES)..];
    newest.iter().map(|&(first, last)| Ok(json!({"first": block(first)?, "last": block(last.min(end))?}))).collect()
}
