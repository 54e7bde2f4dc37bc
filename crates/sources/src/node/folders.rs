//! Where a node puts its files: `<stream>_<layout>/hourly/YYYYMMDD/H`.

use std::fs;
use std::path::{Path, PathBuf};

use hypergate_core::lines::Layout;
use hypergate_core::{Height, Stamp, Stream};

use super::seek::{first_height, newest_stamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Folders {
    pub data_dir: PathBuf,
    pub layout: Layout,
}

/// Sorts by time. Hours are not padded, so the names would not.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HourFile {
    day: u32,
    hour: u32,
    pub path: PathBuf,
}

impl HourFile {
    /// The heights of its first and its last line.
    pub fn heights(&self) -> Option<(Height, Height)> {
        Some((first_height(&fs::File::open(&self.path).ok()?)?, newest_stamp(&self.path)?.height))
    }

    /// Whether the two are of the same hour, in whichever streams.
    pub fn is_same_hour(&self, other: &Self) -> bool {
        (self.day, self.hour) == (other.day, other.hour)
    }
}

impl AsRef<Path> for HourFile {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

impl Folders {
    /// The layout with the newest data, if any has a line yet.
    pub fn detect(data_dir: &Path) -> Option<Self> {
        // On a tie the last one wins, which is the better layout.
        let both = [Layout::Streaming, Layout::ByBlock].map(|layout| Self { data_dir: data_dir.into(), layout });
        let with_data = both.into_iter().filter_map(|folders| Some((folders.newest(Stream::Diffs)?.time, folders)));
        with_data.max_by_key(|&(time, _)| time).map(|(_, folders)| folders)
    }

    pub fn hourly(&self, stream: Stream) -> PathBuf {
        self.data_dir.join(format!("{}_{}/hourly", stream.folder(), self.layout.name()))
    }

    /// Whether the node writes the stream.
    pub fn has(&self, stream: Stream) -> bool {
        self.hourly(stream).is_dir()
    }

    /// Oldest first.
    pub fn files(&self, stream: Stream) -> Vec<HourFile> {
        files_after(&self.hourly(stream), None)
    }

    /// The block of the stream's last line.
    pub fn newest(&self, stream: Stream) -> Option<Stamp> {
        // After its clock was set back, a node writes to a file that is not the last by name.
        let files = self.files(stream);
        files.iter().rev().filter_map(|file| newest_stamp(&file.path)).take(2).reduce(Stamp::later)
    }
}

/// Oldest first.
pub fn files_after(hourly: &Path, after: Option<&HourFile>) -> Vec<HourFile> {
    let days = numbered(hourly).filter(|&(day, _)| after.is_none_or(|after| day >= after.day));
    let files = days.flat_map(files_of_day);
    let mut files: Vec<_> = files.filter(|file| after.is_none_or(|after| file > after)).collect();
    files.sort();
    files
}

/// The folders whose files a node may still write to, even with a clock that is a day off.
pub fn last_days(hourly: &Path) -> impl Iterator<Item = (u32, PathBuf)> + use<> {
    let mut days: Vec<_> = numbered(hourly).collect();
    days.sort();
    days.into_iter().rev().take(3)
}

/// The files in [`last_days`].
pub fn recent_files(hourly: &Path) -> impl Iterator<Item = HourFile> + use<> {
    last_days(hourly).flat_map(files_of_day)
}

fn files_of_day((day, dir): (u32, PathBuf)) -> impl Iterator<Item = HourFile> {
    numbered(&dir).map(move |(hour, path)| HourFile { day, hour, path })
}

fn numbered(dir: &Path) -> impl Iterator<Item = (u32, PathBuf)> + use<> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    entries.filter_map(|entry| Some((entry.file_name().to_str()?.parse().ok()?, entry.path())))
}
