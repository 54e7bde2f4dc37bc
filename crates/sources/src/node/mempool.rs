//! Follows a node's `mempool_txs`, on a thread of its own. Its lines have no heights, so only those from now on count.

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::sync::mpsc;

use super::folders::{last_days, recent_files};
use super::seek::ends_a_line;
use super::watcher::Watcher;
use crate::error::{Error, Result};
use crate::mempool::{MAX_LINE_BYTES, MAX_WAITING_LINES, MEMPOOL_FOLDER};
use crate::waker::Waker;

const READ_SIZE: u64 = 1 << 20;
/// For when file events get lost.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn has_mempool(data_dir: &Path) -> bool {
    data_dir.join(MEMPOOL_FOLDER).is_dir()
}

/// Gives each new line as a `T`. The thread ends when the receiver is dropped.
pub fn follow_mempool<T: From<Bytes> + Send + 'static>(data_dir: &Path) -> Result<mpsc::Receiver<T>> {
    if !has_mempool(data_dir) {
        return Err(Error::NoMempool);
    }
    let files = Files::open(data_dir.join(MEMPOOL_FOLDER));
    let (sender, lines) = mpsc::channel(MAX_WAITING_LINES);
    thread::Builder::new().name("mempool".into()).spawn(move || files.follow(&sender))?;
    Ok(lines)
}

/// How far a file has been read.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Bookmark {
    inode: u64,
    offset: u64,
}

struct Files {
    folder: PathBuf,
    bookmarks: HashMap<PathBuf, Bookmark>,
    current: Option<(PathBuf, File, Bookmark)>,
    /// The start of a line.
    buffer: BytesMut,
    /// How much of the buffer is known to hold no newline.
    searched: usize,
    /// Whether reading began within a line, whose rest is then of no use.
    is_mid_line: bool,
}

impl Files {
    /// At the end of every file.
    fn open(folder: PathBuf) -> Self {
        let bookmarks = ends(&folder).collect();
        Self { folder, bookmarks, current: None, buffer: BytesMut::new(), searched: 0, is_mid_line: false }
    }

    fn follow(mut self, sender: &mpsc::Sender<impl From<Bytes>>) {
        let waker = Waker::default();
        let mut watcher = Watcher::new(waker.clone());
        while !sender.is_closed() {
            watcher.take_folders_changed();
            let mut has_read = false;
            while self.fill() {
                has_read = true;
                while let Some(line) = self.split_line() {
                    if sender.blocking_send(line.into()).is_err() {
                        return;
                    }
                }
            }
            // Whatever woke it was about another file.
            if !has_read {
                let roots = roots(&self.folder);
                let days = roots.iter().flat_map(|root| last_days(root)).map(|(_, day)| day);
                watcher.watch_folders(roots.iter().cloned().chain(days));
                if self.look() {
                    continue;
                }
            }
            waker.wait(POLL_INTERVAL);
        }
    }

    /// Returns whether the current file had more.
    fn fill(&mut self) -> bool {
        let Some((_, file, bookmark)) = &mut self.current else { return false };
        let unread = file.metadata().map_or(0, |metadata| metadata.len().saturating_sub(bookmark.offset));
        let start = self.buffer.len();
        self.buffer.resize(start + unread.min(READ_SIZE) as usize, 0);
        let read = file.read_at(&mut self.buffer[start..], bookmark.offset).unwrap_or(0);
        self.buffer.truncate(start + read);
        bookmark.offset += read as u64;
        read > 0
    }

    /// A line that is too long comes out empty, so that it counts as one that cannot be read.
    fn split_line(&mut self) -> Option<Bytes> {
        while let Some(newline) = memchr::memchr(b'\n', &self.buffer[self.searched..]) {
            let line = self.buffer.split_to(std::mem::take(&mut self.searched) + newline + 1).freeze();
            if !std::mem::take(&mut self.is_mid_line) {
                return Some(line);
            }
        }
        let is_too_long = self.buffer.len() > MAX_LINE_BYTES && !std::mem::replace(&mut self.is_mid_line, true);
        if self.is_mid_line {
            self.buffer = BytesMut::new();
        }
        self.searched = self.buffer.len();
        is_too_long.then(Bytes::new)
    }

    /// Goes to another file that has grown, and returns whether there was one. The names follow the node's clock, which
    /// can jump either way.
    fn look(&mut self) -> bool {
        let current = self.current.as_ref().map(|(path, _, bookmark)| (path.clone(), *bookmark));
        self.bookmarks.extend(current.clone());
        let ends: Vec<_> = ends(&self.folder).collect();
        self.bookmarks.retain(|known, _| ends.iter().any(|(path, _)| path == known));
        for (path, end) in ends {
            let known = self.bookmarks.get(&path).filter(|it| it.inode == end.inode && it.offset <= end.offset);
            let start = known.copied().unwrap_or(Bookmark { offset: 0, ..end });
            if start != end
                && current.as_ref().is_none_or(|(own_path, own)| (own_path, own) != (&path, &start))
                && let Ok(file) = File::open(&path)
            {
                self.is_mid_line = start.offset > 0 && !ends_a_line(&file, start.offset);
                (self.buffer, self.searched) = Default::default();
                self.current = Some((path, file, start));
                return true;
            }
        }
        false
    }
}

/// Others' code reads `hourly/YYYYMMDD/H`, and the node's README says `YYYYMMDD`.
fn roots(folder: &Path) -> [PathBuf; 2] {
    [folder.join("hourly"), folder.into()]
}

/// The end of each file that the node may still write to.
fn ends(folder: &Path) -> impl Iterator<Item = (PathBuf, Bookmark)> + use<> {
    let of_root = |root: PathBuf| {
        let mut hours: Vec<_> = recent_files(&root).collect();
        hours.sort();
        last_days(&root).map(|(_, day)| day).chain(hours.into_iter().map(|hour| hour.path))
    };
    roots(folder).into_iter().flat_map(of_root).filter_map(|path| {
        let metadata = fs::metadata(&path).ok().filter(fs::Metadata::is_file)?;
        Some((path, Bookmark { inode: metadata.ino(), offset: metadata.len() }))
    })
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn append(path: &Path, text: &str) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        File::options().append(true).create(true).open(path).unwrap().write_all(text.as_bytes()).unwrap();
    }

    fn read_all(files: &mut Files) -> String {
        let mut lines = String::new();
        while files.fill() || files.look() {
            while let Some(line) = files.split_line() {
                lines += if line.is_empty() { "too long\n" } else { str::from_utf8(&line).unwrap() };
            }
        }
        lines
    }

    #[test]
    fn each_new_line_comes_once_whichever_file_it_is_in() {
        let folder = tempfile::tempdir().unwrap();
        let [nine, ten, day] = ["hourly/20260101/9", "hourly/20260101/10", "20260102"].map(|it| folder.path().join(it));
        append(&nine, "old\nhalf");
        let mut files = Files::open(folder.path().into());
        for (path, text, expected) in [
            (&nine, " a line\none\ntw", "one\n"),
            (&nine, "o\n", "two\n"),
            (&ten, "three\n", "three\n"),
            (&nine, "late\n", "late\n"),
            (&ten, &format!("{}\nfour\n", "x".repeat(2 * MAX_LINE_BYTES)), "too long\nfour\n"),
            (&day, "five\n", "five\n"),
        ] {
            append(path, text);
            assert_eq!(read_all(&mut files), expected);
        }
        append(&day, "six\n");
        fs::remove_file(&day).unwrap();
        append(&day, "the first of a file that replaces it\n");
        assert_eq!(read_all(&mut files), "six\nthe first of a file that replaces it\n");
    }
}
