//! What the archive holds: the sum of its commits.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use hypergate_core::{Cause, Gap, Height, Stream};

use super::{BOOKS, CHECKPOINTS, Commit, Entry, Loss, Span, blocks_folder};

#[derive(Default)]
pub struct Catalog {
    /// Of the last commit.
    pub number: u64,
    pub unreadable: Vec<String>,
    folders: BTreeMap<String, Folder>,
    losses: Vec<Loss>,
}

#[derive(Default)]
struct Folder {
    /// Oldest first. No two overlap.
    entries: Vec<Arc<Entry>>,
    /// Their spans, with neighbours joined.
    runs: Vec<Span>,
}

/// One folder of objects, for people to read.
pub struct Holding {
    pub folder: String,
    pub objects: usize,
    pub bytes: u64,
    pub runs: Vec<Span>,
}

impl Holding {
    pub fn is_blocks(&self) -> bool {
        self.folder.starts_with("blocks/")
    }
}

fn extend(runs: &mut Vec<Span>, span: Span) {
    match runs.last_mut() {
        Some(last) if last.through == span.after => *last = last.join(span),
        _ => runs.push(span),
    }
}

impl Folder {
    fn insert(&mut self, entry: Entry) {
        let span = entry.span;
        if self.entries.last().is_none_or(|last| last.span.through <= span.after) {
            self.entries.push(entry.into());
            return extend(&mut self.runs, span);
        }
        // After a lost commit, a merged file can meet files with some of its rows. It stands for them.
        if !self.entries.iter().any(|other| other.span.contains(span) && !span.contains(other.span)) {
            self.entries.retain(|other| !span.contains(other.span));
            let at = self.entries.partition_point(|other| other.span.after <= span.after);
            self.entries.insert(at, entry.into());
            self.find_runs();
        }
    }

    fn find_runs(&mut self) {
        self.runs.clear();
        self.entries.iter().for_each(|entry| extend(&mut self.runs, entry.span));
    }
}

impl Catalog {
    pub fn apply(&mut self, number: u64, commit: Commit) {
        let removed: HashSet<_> = commit.remove.iter().collect();
        for (name, folder) in &mut self.folders {
            if removed.iter().any(|removed| removed.starts_with(name)) {
                folder.entries.retain(|entry| !removed.contains(&entry.name));
                folder.find_runs();
            }
        }
        if !removed.is_empty() {
            let starts = Stream::ALL.into_iter().filter_map(|stream| self.start(stream));
            let oldest = starts.min().unwrap_or(0);
            self.losses.retain(|loss| loss.before > oldest);
        }
        for entry in commit.add {
            self.folders.entry(entry.folder().into()).or_default().insert(entry);
        }
        for loss in commit.losses {
            if !self.losses.contains(&loss) {
                self.losses.push(loss);
            }
        }
        self.unreadable.extend(commit.unreadable);
        self.number = number;
    }

    /// One commit that has the effect of them all.
    pub fn summary(&self) -> Commit {
        let add = self.all().map(|entry| Entry::clone(entry)).collect();
        Commit { add, remove: Vec::new(), losses: self.losses.clone(), unreadable: self.unreadable.clone() }
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Entry>> {
        self.folders.values().flat_map(|folder| &folder.entries)
    }

    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    pub fn holdings(&self) -> Vec<Holding> {
        let holding = |(name, folder): (&String, &Folder)| Holding {
            folder: name.clone(),
            objects: folder.entries.len(),
            bytes: folder.entries.iter().map(|entry| entry.bytes).sum(),
            runs: folder.runs.clone(),
        };
        self.folders.iter().map(holding).collect()
    }

    /// Oldest first.
    pub fn entries(&self, folder: &str) -> &[Arc<Entry>] {
        self.folders.get(folder).map_or(&[], |folder| &folder.entries)
    }

    pub fn overlapping(&self, folder: &str, after: Height, through: Height) -> &[Arc<Entry>] {
        let entries = self.entries(folder);
        let entries = &entries[entries.partition_point(|entry| entry.span.through <= after)..];
        &entries[..entries.partition_point(|entry| entry.span.after < through)]
    }

    pub fn runs(&self, stream: Stream) -> &[Span] {
        self.folders.get(&blocks_folder(stream)).map_or(&[], |folder| &folder.runs)
    }

    pub fn start(&self, stream: Stream) -> Option<Height> {
        self.runs(stream).first().map(|run| run.after)
    }

    pub fn end(&self, stream: Stream) -> Option<Height> {
        self.runs(stream).last().map(|run| run.through)
    }

    /// The last one that is not above `height`.
    pub fn checkpoint(&self, height: Height) -> Option<&Arc<Entry>> {
        let all = self.entries(CHECKPOINTS);
        all[..all.partition_point(|entry| entry.span.through <= height)].last()
    }

    /// The parts of a range that no segment holds, each as its `after` and `through`.
    pub fn uncovered(&self, stream: Stream, mut after: Height, through: Height) -> Vec<(Height, Height)> {
        let mut parts = Vec::new();
        for run in self.runs(stream).iter().filter(|run| run.after < through) {
            parts.extend((run.after > after).then_some((after, run.after)));
            after = after.max(run.through);
        }
        parts.extend((through > after).then_some((after, through)));
        parts
    }

    /// All that is known to be missing from a range, in order.
    pub fn gaps(&self, stream: Stream, after: Height, through: Height) -> Vec<Gap> {
        let hole =
            |(after, last): (_, Height)| Gap { stream, after, before: last.saturating_add(1), cause: Cause::Missing };
        let mut gaps: Vec<_> = self.uncovered(stream, after, through).into_iter().map(hole).collect();
        let losses = self.losses.iter().filter(|loss| loss.stream == stream.name()).map(|loss| loss.gap(stream));
        gaps.extend(losses.filter(|gap| gap.overlaps(after, through)));
        gaps.sort_by_key(|gap| gap.after);
        gaps
    }

    /// The whole of the hole between two segments that `gap` lies in. Any other gap stays as it is.
    pub fn widen(&self, gap: Gap) -> Gap {
        let mut holes = self.runs(gap.stream).array_windows().map(|[before, after]| (before.through, after.after));
        let hole = holes.find(|&(after, last)| after <= gap.after && gap.last() <= last);
        hole.map_or(gap, |(after, last)| Gap { after, before: last.saturating_add(1), ..gap })
    }

    /// The first and last height of each range in which the books can be had.
    pub fn book_ranges(&self) -> Vec<(Height, Height)> {
        let mut breaks = Vec::from_iter(Stream::BOOKS.into_iter().flat_map(|it| self.gaps(it, 0, Height::MAX)));
        breaks.extend(self.losses.iter().filter(|loss| loss.stream == BOOKS).map(|loss| loss.gap(Stream::Diffs)));
        let mut ranges: Vec<(Height, Height)> = Vec::new();
        for first in self.entries(CHECKPOINTS).iter().map(|entry| entry.span.through) {
            if ranges.last().is_none_or(|&(_, last)| first > last) {
                let ends = breaks.iter().filter(|gap| gap.last() > first).map(|gap| gap.after.max(first));
                ranges.push((first, ends.min().unwrap_or(first)));
            }
        }
        ranges
    }
}
