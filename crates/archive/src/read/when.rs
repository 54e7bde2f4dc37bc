//! A moment as people name it, and its block.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use hypergate_core::{Height, Item, Millis, Stamp, Stream};
use jiff::Timestamp;

use crate::Archive;
use crate::error::{Error, Result};
use crate::format::blocks_folder;
use crate::format::frames::Label;

use super::MAX_UNSTORED_BLOCKS;

/// The chain will not reach this height, and every time since 2001 is above it.
const LEAST_MILLIS: u64 = 1_000_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    Height(Height),
    Time(Millis),
}

impl When {
    pub fn is_after(self, block: Stamp) -> bool {
        self.compare(block).is_gt()
    }

    pub(crate) fn is_before(self, block: Stamp) -> bool {
        self.compare(block).is_lt()
    }

    fn compare(self, block: Stamp) -> Ordering {
        match self {
            Self::Height(height) => height.cmp(&block.height),
            Self::Time(time) => time.cmp(&block.time),
        }
    }
}

impl FromStr for When {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        if let Ok(number) = text.parse() {
            return Ok(if number < LEAST_MILLIS { Self::Height(number) } else { Self::Time(number) });
        }
        let time = text.parse().or_else(|_| format!("{text}T00:00:00Z").parse::<Timestamp>());
        let time = time.ok().and_then(|time| time.as_millisecond().try_into().ok());
        time.map(Self::Time)
            .ok_or("expected a height, a time such as 2026-05-05T17:30:00Z, or a date such as 2026-05-05")
    }
}

impl fmt::Display for When {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Height(height) => write!(f, "block {height}"),
            Self::Time(time) => match i64::try_from(time).ok().and_then(|it| Timestamp::from_millisecond(it).ok()) {
                Some(time) => time.fmt(f),
                None => write!(f, "{time} ms"),
            },
        }
    }
}

impl Archive {
    /// The last block that is not after `when`. A time before a stream's first block gives the height before that one.
    pub(crate) fn height_at(&self, stream: Stream, when: When) -> Result<Height> {
        let time = match when {
            When::Height(height) => return Ok(height),
            When::Time(time) => time,
        };
        let catalog = self.catalog();
        let segment = catalog.entries(&blocks_folder(stream)).iter().rfind(|it| it.span.from_time <= time).cloned();
        let start = catalog.start(stream).unwrap_or(0);
        drop(catalog);
        let Some(segment) = segment else { return Ok(start) };
        if segment.span.to_time <= time {
            return Ok(segment.span.through);
        }
        let earlier = self.frames(&segment)?.into_iter().rev().find_map(|frame| match frame.label {
            Label::Blocks { first, from_time, .. } if from_time <= time => Some(first),
            _ => None,
        });
        let mut height = earlier.unwrap_or(segment.span.after);
        for item in self.stream(stream, height, segment.span.through) {
            match item? {
                Item::Batch(batch) if batch.stamp.time > time => break,
                Item::Batch(batch) => height = batch.stamp.height,
                Item::Gap(_) => {}
            }
        }
        Ok(height)
    }

    /// The block whose books were current at `when`.
    pub(super) fn book_height(&self, when: When) -> Result<Height> {
        let When::Time(time) = when else { return self.height_at(Stream::Diffs, when) };
        let is_held =
            self.catalog().runs(Stream::Diffs).iter().any(|run| (run.from_time..=run.to_time).contains(&time));
        if is_held { self.height_at(Stream::Diffs, when) } else { Err(self.no_books(when.to_string())) }
    }

    /// The time of a block at which there are books. If only its checkpoint is stored, it is that of the next block.
    pub fn book_time(&self, height: Height) -> Result<Millis> {
        let catalog = self.catalog();
        let near =
            catalog.overlapping(&blocks_folder(Stream::Diffs), height.saturating_sub(1), height.saturating_add(1));
        let segment = near.first().map(|entry| entry.span);
        let checkpoint = catalog.checkpoint(height).map(|entry| entry.span);
        drop(catalog);
        let Some(segment) = segment else { return Ok(checkpoint.map_or(0, |span| span.to_time)) };
        if height == segment.through {
            return Ok(segment.to_time);
        }
        // An empty block may have left no trace, so the first one from there on stands for it.
        for item in self.stream(Stream::Diffs, segment.after.max(height.saturating_sub(1)), segment.through) {
            if let Item::Batch(batch) = item? {
                return Ok(batch.stamp.time);
            }
        }
        Ok(segment.to_time)
    }

    /// The `after` and `through` of a range of `stream`, each of which defaults to the archive's end on that side.
    ///
    /// A running recorder stores some streams later than others. So the end is that of the `others` too, unless they
    /// ended long before.
    pub(crate) fn range(
        &self,
        stream: Stream,
        others: &[Stream],
        (from, to): (Option<When>, Option<When>),
    ) -> Result<(Height, Height)> {
        let runs = self.catalog().runs(stream).to_vec();
        let held = runs.into_iter().reduce(|all, run| all.join(run));
        let held = held.ok_or_else(|| Error::Uncovered(format!("the archive holds nothing of {}", stream.folder())))?;
        let first_books = self.book_ranges().first().filter(|_| stream == Stream::Diffs).map(|&(first, _)| first);
        let start = first_books.unwrap_or(held.after);
        let height = |when: Option<When>| when.map(|when| self.height_at(stream, when)).transpose();
        let after = height(from)?.map_or(start, |after| after.max(start));
        let ends = others.iter().filter_map(|&other| self.catalog().end(other));
        let is_near = |end: &Height| *end > after && held.through.saturating_sub(*end) <= MAX_UNSTORED_BLOCKS;
        let end = ends.filter(is_near).fold(held.through, Height::min);
        let through = height(to.filter(|to| !to.is_after(held.end())))?.unwrap_or(end);
        if from.is_some() && (start..held.through).contains(&through) && after >= through {
            return Err(Error::Uncovered(format!(
                "--from is block {after}, which is not before --to, block {through}"
            )));
        }
        if after >= through {
            let (first, last) = (When::Time(held.from_time), When::Time(held.to_time));
            let held = format!("those after {start}, up to {} ({first} to {last})", held.through);
            return Err(Error::Uncovered(format!("that range has no blocks; the archive has {held}")));
        }
        Ok((after, through))
    }
}
