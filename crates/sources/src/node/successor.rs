//! Chooses the file in which a stream goes on.
//!
//! That is nearly always the next hour's. But the names follow the node's clock, so after a jump of that clock the
//! heights can go on in any file, even one that was left before.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use hypergate_core::Height;

use super::folders::{HourFile, files_after, recent_files};
use super::seek::{ends_a_line, first_line_from, height_from, newest_stamp};

/// Three days' files, and some to spare.
const MAX_REMEMBERED: usize = 100;

pub struct Successor {
    pub hour: HourFile,
    pub offset: u64,
    /// Unknown until the line at that offset has begun.
    pub next_height: Option<Height>,
}

/// What a look at the folders found.
#[derive(Default)]
pub struct Look {
    pub successor: Option<Successor>,
    /// A later file is there, and has nothing yet.
    pub has_empty_file: bool,
    /// A file that was read to its end has since got lines of this block, which is over.
    pub late_height: Option<Height>,
}

/// How far a file was read.
#[derive(Clone, Copy)]
pub struct Bookmark {
    pub inode: u64,
    pub offset: u64,
    /// Whether that was its end at the time.
    pub was_end: bool,
}

pub struct Successors {
    hourly: PathBuf,
    bookmarks: BTreeMap<HourFile, Bookmark>,
    /// See [`Place::before`](super::seek::Place::before).
    before_first: Option<HourFile>,
}

/// Which files a look takes in, besides the later ones and those that were left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    Later,
    /// Also those of the last days, and the one before that where reading began.
    Recent,
}

impl Successors {
    pub fn new(hourly: PathBuf, before_first: Option<HourFile>) -> Self {
        Self { hourly, bookmarks: BTreeMap::new(), before_first }
    }

    pub fn leave(&mut self, hour: HourFile, bookmark: Bookmark) {
        if self.bookmarks.len() >= MAX_REMEMBERED {
            self.bookmarks.pop_first();
        }
        self.bookmarks.insert(hour, bookmark);
    }

    /// For a reader in `current`, the file with that inode, who needs the lines from block `position` on.
    pub fn look(
        &mut self,
        current: Option<(&HourFile, Option<u64>)>,
        position: Height,
        reach: Reach,
    ) -> io::Result<Look> {
        let (current, current_inode) = current.map_or((None, None), |(hour, inode)| (Some(hour), inode));
        let mut files = files_after(&self.hourly, current);
        files.extend(current.into_iter().chain(self.bookmarks.keys()).cloned());
        if reach == Reach::Recent {
            files.extend(recent_files(&self.hourly).chain(self.before_first.clone()));
        }
        files.sort();
        files.dedup();

        let mut look = Look::default();
        for hour in files {
            let metadata = match fs::metadata(&hour) {
                Ok(metadata) if Some(&hour) == current && Some(metadata.ino()) == current_inode => continue,
                Ok(metadata) => metadata,
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    self.bookmarks.remove(&hour);
                    continue;
                }
                Err(error) => return Err(error),
            };
            let is_later = current.is_none_or(|current| hour >= *current);
            let end = Bookmark { inode: metadata.ino(), offset: metadata.len(), was_end: true };
            look.has_empty_file |= is_later && end.offset == 0;
            let found = match self.examine(&hour, end, current, position, &mut look) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => None,
                outcome => outcome?,
            };
            let rank = |successor: &Successor| successor.next_height.unwrap_or(Height::MAX);
            look.successor = look.successor.take().into_iter().chain(found).min_by_key(rank);
        }
        Ok(look)
    }

    fn examine(
        &mut self,
        hour: &HourFile,
        end: Bookmark,
        current: Option<&HourFile>,
        position: Height,
        look: &mut Look,
    ) -> io::Result<Option<Successor>> {
        let bookmark = self.bookmarks.get(hour).copied();
        let bookmark = bookmark.filter(|left| left.inode == end.inode && left.offset <= end.offset);
        if bookmark.map_or(0, |left| left.offset) == end.offset {
            return Ok(None);
        }
        let (file, unread) = (File::open(hour)?, bookmark.map_or(0, |left| left.offset));
        let first = height_from(&file, unread);
        let (is_untouched, is_later) = (bookmark.is_none(), current.is_none_or(|current| hour >= current));
        if first.map_or(is_untouched && is_later, |first| first >= position) || current.is_none() {
            return Ok(Some(Successor { hour: hour.clone(), offset: unread, next_height: first }));
        }
        // Its old lines are passed over, or they would look like those of a node that has restarted.
        let newest = newest_stamp(&hour.path).map_or(0, |stamp| stamp.height);
        let has_news = newest > position || newest == position && (is_later || !is_untouched);
        if let Some((offset, height)) = has_news.then(|| first_line_from(&file, unread, position)).flatten() {
            return Ok(Some(Successor { hour: hour.clone(), offset, next_height: Some(height) }));
        }
        if ends_a_line(&file, end.offset) {
            let was_end = bookmark.is_some_and(|left| left.was_end);
            look.late_height = look.late_height.or(was_end.then(|| first.unwrap_or(newest)));
            self.leave(hour.clone(), Bookmark { was_end, ..end });
        }
        Ok(None)
    }
}
