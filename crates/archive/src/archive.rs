//! An open archive: its store, and the log of commits that says what is in it.
//!
//! A writer stores its objects, and then creates the next commit if no other writer has. So a crash leaves nothing half
//! done, and writers need not know of each other.

use std::collections::HashSet;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use hypergate_core::{Height, Stamp, Stream};
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use serde_json::{Value, json};
use tempfile::TempPath;

use crate::error::{Error, Result};
use crate::format::frames::{Frame, Framed};
use crate::format::{CHECKPOINTS, Catalog, Commit, Entry, Holding, Loss, Span, VERSION, commit_number};
use crate::store::{Place, Store};

const FORMAT: &str = "format.json";
const LOG: &str = "log";
const SUMMARIES: &str = "catalog";
const COMMITS_PER_SUMMARY: u64 = 1_024;
/// A reader that opens the archive looks this far past the log's end, in case commits were deleted.
const LOOK_AHEAD: u64 = 8;
/// A stray file in the log must not start an endless search.
const MAX_LOOK_AHEAD: u64 = 4 * COMMITS_PER_SUMMARY;
/// How old a reader's knowledge of the log may be.
const FRESH: Duration = Duration::from_secs(1);

/// Clones share one catalog.
#[derive(Clone)]
pub struct Archive(Arc<Inner>);

struct Inner {
    store: Box<dyn Store>,
    catalog: RwLock<Catalog>,
    refreshed_at: Mutex<Instant>,
    /// This process's writers take turns, since one of two would upload in vain.
    committing: Mutex<()>,
}

/// An object that is ready to be stored. Its name is only its folder so far.
pub(crate) struct Draft {
    pub file: TempPath,
    pub entry: Entry,
    pub extension: &'static str,
}

#[derive(Default)]
pub(crate) struct Change {
    pub add: Vec<Draft>,
    pub remove: Vec<String>,
    pub losses: Vec<Loss>,
}

fn commit_name(number: u64) -> String {
    format!("{LOG}/{number:012}.json.zst")
}

/// Of a commit or a summary.
fn file_number(name: &str) -> Option<u64> {
    name.rsplit_once('/')?.1.split_once('.')?.0.parse().ok()
}

impl Archive {
    /// Opens an archive that exists.
    pub fn open(place: &Place) -> Result<Self> {
        Self::load(place.connect()?, place)
    }

    /// Opens an archive, and creates it if there is none.
    pub fn create(place: &Place) -> Result<Self> {
        let store = place.connect()?;
        if let Err(Error::Missing(_)) = store.get(FORMAT, None) {
            let format = json!({"format": "hypergate-archive", "version": VERSION});
            store.create(FORMAT, format!("{format}\n").as_bytes())?;
        }
        Self::load(store, place)
    }

    fn load(store: Box<dyn Store>, place: &Place) -> Result<Self> {
        check_version(&*store, place)?;
        let mut catalog = Catalog::default();
        let mut summaries = store.list(SUMMARIES)?;
        summaries.sort();
        // The log has all that a summary has, so a lost one costs only time.
        if let Some((number, summary)) = summaries.iter().rev().find_map(|name| read_summary(&*store, name)) {
            catalog.apply(number, summary);
        }
        let (catalog, refreshed_at) = (RwLock::new(catalog), Mutex::new(Instant::now()));
        let archive = Self(Arc::new(Inner { store, catalog, refreshed_at, committing: Mutex::default() }));
        archive.read_log(LOOK_AHEAD)?;
        Ok(archive)
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.0.store
    }

    /// Never hold it while the store is called, or while taking it again.
    pub(crate) fn catalog(&self) -> RwLockReadGuard<'_, Catalog> {
        self.0.catalog.read()
    }

    pub fn holdings(&self) -> Vec<Holding> {
        self.catalog().holdings()
    }

    /// The gaps within the stored blocks, in words.
    pub fn losses(&self) -> Vec<String> {
        self.catalog().losses().iter().map(|loss| loss.cause.clone()).collect()
    }

    /// The first and last height of each range in which the books can be had.
    pub fn book_ranges(&self) -> Vec<(Height, Height)> {
        self.catalog().book_ranges()
    }

    /// The stream's last stored block. Its height is zero if there is none.
    pub fn end(&self, stream: Stream) -> Result<Stamp> {
        self.refresh_if_old()?;
        Ok(self.catalog().runs(stream).last().map_or_else(Stamp::default, |run| run.end()))
    }

    /// Learns what other processes have stored.
    pub fn refresh(&self) -> Result<()> {
        self.read_log(0)
    }

    pub fn refresh_if_old(&self) -> Result<()> {
        let is_old = self.0.refreshed_at.lock().elapsed() > FRESH;
        if is_old { self.refresh() } else { Ok(()) }
    }

    /// Reads on past a long run of lost commits. It lists the whole log, which is too slow for every start.
    pub(crate) fn read_whole_log(&self) -> Result<()> {
        let last = self.store().list(LOG)?.iter().filter_map(|name| file_number(name)).max().unwrap_or(0);
        let known = self.catalog().number;
        self.read_log(last.saturating_sub(known).min(MAX_LOOK_AHEAD))
    }

    fn read_log(&self, look_ahead: u64) -> Result<()> {
        let mut known = self.catalog().number;
        let mut next = known + 1;
        while next <= known + 1 + look_ahead {
            let name = commit_name(next);
            let mut commit = match self.store().get(&name, None) {
                Err(Error::Missing(_)) => {
                    next += 1;
                    continue;
                }
                bytes => Commit::decode(&name, &bytes?)
                    .unwrap_or_else(|_| Commit { unreadable: vec![name], ..Commit::default() }),
            };
            commit.unreadable.extend((known + 1..next).map(commit_name));
            commit.unreadable.iter().for_each(|name| tracing::warn!("{name} is lost, so what it added is a gap"));
            self.apply(next, commit);
            (known, next) = (next, next + 1);
        }
        *self.0.refreshed_at.lock() = Instant::now();
        Ok(())
    }

    fn apply(&self, number: u64, commit: Commit) {
        let mut catalog = self.0.catalog.write();
        if number > catalog.number {
            catalog.apply(number, commit);
        }
    }

    /// A range of an object, which must have this checksum.
    pub(crate) fn read_checked(&self, entry: &Entry, range: Range<u64>, crc: u32) -> Result<Bytes> {
        let bytes = self.store().get(&entry.name, Some(range))?;
        if crc32fast::hash(&bytes) == crc { Ok(bytes) } else { Err(Error::Damaged(entry.name.clone())) }
    }

    pub(crate) fn read_index(&self, entry: &Entry) -> Result<Bytes> {
        self.read_checked(entry, entry.index..entry.bytes, entry.index_crc)
    }

    pub(crate) fn frames(&self, entry: &Entry) -> Result<Vec<Frame>> {
        serde_json::from_slice(&self.read_index(entry)?).map_err(|_| Error::Damaged(entry.name.clone()))
    }

    pub(crate) fn draft(&self, folder: String, span: Span, object: &Framed) -> Result<Draft> {
        let mut file = self.store().scratch()?;
        file.write_all(&object.bytes).map_err(|error| Error::store(&folder, error))?;
        let (crc, index_crc) = (crc32fast::hash(&object.bytes), crc32fast::hash(&object.bytes[object.index..]));
        let (bytes, index) = (object.bytes.len() as u64, object.index as u64);
        let entry = Entry { name: folder, span, bytes, crc, index, index_crc, level: 0 };
        Ok(Draft { file: file.into_temp_path(), entry, extension: "zst" })
    }

    /// Makes the change, unless other writers' commits have made it unwanted. Returns whether it did.
    pub(crate) fn commit(&self, change: &Change, is_wanted: impl Fn(&Catalog) -> bool) -> Result<bool> {
        let _turn = self.0.committing.lock();
        loop {
            self.refresh()?;
            let wanted = Some(self.catalog()).filter(|catalog| is_wanted(catalog));
            let Some(number) = wanted.map(|catalog| catalog.number + 1) else { return Ok(false) };
            let add = change.add.iter().map(|draft| self.upload(draft, number)).collect::<Result<_>>()?;
            let (remove, losses) = (change.remove.clone(), change.losses.clone());
            let commit = Commit { add, remove, losses, unreadable: Vec::new() };
            let (name, bytes) = (commit_name(number), commit.encode()?);
            // A request that was sent twice finds its own first attempt.
            if self.store().create(&name, &bytes)? || self.store().get(&name, None)? == bytes {
                self.apply(number, commit);
                if let Err(error) = self.tidy(number, &change.remove) {
                    tracing::warn!("{error}");
                }
                return Ok(true);
            }
            commit.add.iter().try_for_each(|entry| self.store().delete(&entry.name))?;
        }
    }

    fn upload(&self, Draft { file, entry, extension }: &Draft, number: u64) -> Result<Entry> {
        let (folder, date, Span { after, through, .. }) = (&entry.name, entry.span.date(), entry.span);
        let name =
            format!("{folder}/date={date}/{after:012}-{through:012}-{number}-{:08x}.{extension}", fastrand::u32(..));
        self.store().put(&name, file)?;
        Ok(Entry { name, ..entry.clone() })
    }

    fn tidy(&self, number: u64, removed: &[String]) -> Result<()> {
        removed.iter().try_for_each(|name| self.store().delete(name))?;
        if !number.is_multiple_of(COMMITS_PER_SUMMARY) {
            return Ok(());
        }
        let catalog = self.catalog();
        let (name, summary) = (format!("{SUMMARIES}/{:012}.json.zst", catalog.number), catalog.summary());
        drop(catalog);
        self.store().create(&name, &summary.encode()?)?;
        self.store().list(SUMMARIES)?.iter().filter(|old| **old < name).try_for_each(|old| self.store().delete(old))
    }

    /// Deletes what crashed writers left: objects whose commit has come, and does not name them.
    pub(crate) fn sweep(&self) -> Result<()> {
        let folders = ["blocks", CHECKPOINTS, "tables"].map(|folder| self.store().list(folder));
        let mut names = folders.into_iter().collect::<Result<Vec<_>>>()?.concat();
        self.refresh()?;
        let catalog = self.catalog();
        // A lost commit may name them, and may yet be restored.
        if !catalog.unreadable.is_empty() {
            return Ok(());
        }
        let kept: HashSet<_> = catalog.all().map(|entry| entry.name.as_str()).collect();
        let has_come = |name: &str| commit_number(name).is_some_and(|number| number <= catalog.number);
        names.retain(|name| has_come(name) && !kept.contains(name.as_str()));
        drop(kept);
        drop(catalog);
        names.iter().try_for_each(|name| self.store().delete(name))
    }
}

fn check_version(store: &dyn Store, place: &Place) -> Result<()> {
    let format = match store.get(FORMAT, None) {
        Err(Error::Missing(_)) => {
            let remedy = "`hypergate record` or `hypergate archive import` makes one";
            return Err(Error::Refused(format!("there is no archive at {place}: {remedy}")));
        }
        format => format?,
    };
    match serde_json::from_slice::<Value>(&format).ok().and_then(|format| format["version"].as_u64()) {
        Some(VERSION) => Ok(()),
        Some(version) => Err(Error::Refused(format!(
            "the archive at {place} has format {version}, and this hypergate reads only {VERSION}: upgrade it"
        ))),
        None => Err(Error::Damaged(FORMAT.into())),
    }
}

fn read_summary(store: &dyn Store, name: &str) -> Option<(u64, Commit)> {
    Some((file_number(name)?, Commit::decode(name, &store.get(name, None).ok()?).ok()?))
}
