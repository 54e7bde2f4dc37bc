//! Past blocks, read again from the node's files.

use std::collections::VecDeque;
use std::fs::File;
use std::iter;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hypergate_core::lines::{BatchAssembler, Layout};
use hypergate_core::{Cause, Gap, Height, History, Item, Past, Stamp, Stream};

use super::folders::{Folders, HourFile};
use super::seek::first_height;
use super::stream::{Progress, StreamReader};
use crate::error::{Error, Result};

/// A `streaming` hole can be told from empty blocks only if it is longer than this.
const PROBE_SPACING: usize = 64;

pub struct FileHistory {
    pub data_dir: PathBuf,
}

impl FileHistory {
    fn folders(&self) -> Result<Folders> {
        Folders::detect(&self.data_dir).ok_or_else(|| missing("the node's files are gone".into()))
    }

    fn first_height(&self, stream: Stream) -> Result<Height> {
        let folders = self.folders()?;
        let first_of = |file: &HourFile| first_height(&File::open(file).ok()?);
        let files = folders.files(stream);
        let mut first = files.iter().find_map(first_of);
        // A quiet stream's first line can be long after its file began. The statuses of that hour show when that was.
        if folders.layout == Layout::Streaming && Stream::OPTIONAL.contains(&stream) {
            let statuses = folders.files(Stream::Statuses);
            let mut since = statuses.iter().skip_while(|hour| files.first().is_some_and(|own| !own.is_same_hour(hour)));
            first = first.into_iter().chain(since.find_map(first_of)).min();
        }
        first.ok_or_else(|| missing(format!("the node's files hold nothing of {}", stream.folder())))
    }
}

impl History for FileHistory {
    fn read(&self, streams: &[Stream], after: Height, through: Height) -> Past<Item> {
        let open = || {
            let folders = self.folders()?;
            let shares_holes =
                |stream: &Stream| folders.layout == Layout::Streaming && Stream::OPTIONAL.contains(stream);
            let (holes, later, reached) = if streams.iter().any(shares_holes) {
                let holes = holes(&folders, after, through)?;
                let later = first_stamp(&folders, Stream::Statuses, through)?;
                (holes, later, later.or_else(|| folders.newest(Stream::Statuses)))
            } else {
                (Vec::new(), None, None)
            };
            let readers = streams.iter().map(|&stream| {
                let mut reader = PastReader::open(&folders, stream, after, through)?;
                if shares_holes(&stream) {
                    reader.holes = holes.iter().map(|&gap| Gap { stream, ..gap }).collect();
                    (reader.later, reader.reached) = (later, reached);
                    reached.inspect(|&reached| reader.batches.confirm(reached));
                }
                Ok(reader)
            });
            readers.collect::<Result<Vec<_>>>()
        };
        match open() {
            Ok(readers) => {
                let items = readers.into_iter().flat_map(|mut reader| iter::from_fn(move || reader.next().transpose()));
                Box::new(items.map(|item| item.map_err(Error::unavailable)))
            }
            Err(error) => Box::new(iter::once(Err(error.unavailable()))),
        }
    }

    fn start(&self, stream: Stream) -> Result<Height, hypergate_core::Error> {
        self.first_height(stream).map(|first| first.saturating_sub(1)).map_err(Error::unavailable)
    }

    fn stamp_after(&self, stream: Stream, height: Height) -> Result<Option<Stamp>, hypergate_core::Error> {
        self.folders().and_then(|folders| first_stamp(&folders, stream, height)).map_err(Error::unavailable)
    }
}

fn first_stamp(folders: &Folders, stream: Stream, after: Height) -> Result<Option<Stamp>> {
    let mut reader = PastReader::open(folders, stream, after, Height::MAX)?;
    while let Some(item) = reader.next()? {
        if let Item::Batch(batch) = item {
            return Ok(Some(batch.stamp));
        }
    }
    Ok(None)
}

fn missing(what: String) -> Error {
    hypergate_core::Error::Unavailable(what).into()
}

/// The holes in the `streaming` statuses, which the optional streams are taken to share. It reads one block in many.
pub(super) fn holes(folders: &Folders, after: Height, through: Height) -> Result<Vec<Gap>> {
    let mut holes: Vec<Gap> = Vec::new();
    for probe in (after..through).step_by(PROBE_SPACING).chain(through.checked_sub(1)) {
        if holes.last().is_some_and(|hole| probe < hole.before) {
            continue;
        }
        if let Some(Item::Gap(gap)) = PastReader::open(folders, Stream::Statuses, probe, Height::MAX)?.next()? {
            holes.extend(gap.is_hole().then_some(gap));
        }
    }
    Ok(holes)
}

struct PastReader {
    stream: Stream,
    layout: Layout,
    reader: StreamReader,
    batches: BatchAssembler,
    /// Gaps that are known from elsewhere.
    holes: VecDeque<Gap>,
    /// A block above `through` that is known from elsewhere to have begun.
    later: Option<Stamp>,
    /// That, or else the node's newest block. It shows up a line with a wrong number.
    reached: Option<Stamp>,
    /// The last block given, or the start.
    height: Height,
    through: Height,
    has_ended: bool,
}

impl PastReader {
    fn open(folders: &Folders, stream: Stream, after: Height, through: Height) -> Result<Self> {
        let batches = BatchAssembler::new(stream, folders.layout, after);
        let reader = StreamReader::open(folders, stream, after, Duration::ZERO)?;
        let (layout, holes) = (folders.layout, VecDeque::new());
        Ok(Self {
            stream,
            layout,
            reader,
            batches,
            holes,
            later: None,
            reached: None,
            height: after,
            through,
            has_ended: after >= through,
        })
    }

    fn next(&mut self) -> Result<Option<Item>> {
        if let Some(hole) = self.holes.pop_front() {
            return Ok(Some(Item::Gap(hole)));
        }
        if self.has_ended || self.layout == Layout::ByBlock && self.height >= self.through {
            return Ok(None);
        }
        let mut progress = Progress::Busy;
        while progress > Progress::Drained {
            progress = self.reader.advance(&mut self.batches, Instant::now())?;
        }
        if progress == Progress::Drained {
            self.batches.unconfirmed().or(self.reached).inspect(|&stamp| self.batches.confirm(stamp));
            self.batches.flush_through(self.through);
        }
        match self.batches.pop_through(self.through) {
            Some(Item::Batch(batch)) => {
                self.height = batch.stamp.height;
                Ok(Some(Item::Batch(batch)))
            }
            Some(Item::Gap(gap)) => {
                self.height = self.height.max(gap.last());
                Ok(Some(Item::Gap(gap)))
            }
            None => {
                self.has_ended = true;
                Ok(self.missing_end().map(Item::Gap))
            }
        }
    }

    /// The files do not show yet that the last blocks are whole.
    fn missing_end(&self) -> Option<Gap> {
        let reached = self.batches.position().max(self.height).max(self.later.map_or(0, |later| later.height));
        let after = match self.layout {
            Layout::ByBlock => reached,
            Layout::Streaming if Stream::BOOKS.contains(&self.stream) => reached.saturating_sub(1),
            Layout::Streaming => reached.max(self.through).saturating_sub(1),
        };
        let before = self.through.checked_add(1).filter(|_| after < self.through)?;
        Some(Gap { stream: self.stream, after, before, cause: Cause::Unwritten })
    }
}
