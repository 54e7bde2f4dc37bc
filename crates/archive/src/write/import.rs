//! Takes a node's old hourly files into the archive. What it has already is left out, so an import can be run again.

use std::path::Path;
use std::time::Instant;

use hypergate_core::book::Books;
use hypergate_core::lines::{BatchAssembler, BlockAssembler, Layout, Paired};
use hypergate_core::{Batch, Follower, Gap, Height, Input, Item, Output, Stamp, Stream};

use super::cutter::{Cadence, Cutter};
use super::hour_files::HourFiles;
use super::jobs::Job;
use crate::archive::Change;
use crate::error::{Error, Result};
use crate::format::{BOOKS, Loss};
use crate::{Archive, Progress};

struct Import<'a> {
    archive: &'a Archive,
    layout: Layout,
    cutter: Cutter,
    follower: Follower,
    /// Until the blocks reach it.
    snapshot: Option<Books>,
    /// The block before the book streams' first, and their last.
    books: Option<(Height, Stamp)>,
    /// Those of the statuses, which `streaming` files of other streams are taken to share.
    holes: Vec<Gap>,
}

/// With a snapshot, or with books in the archive from which the files go on, it stores checkpoints too.
pub fn import(
    archive: &Archive,
    data_dir: &Path,
    mut snapshot: Option<Books>,
    cadence: Cadence,
    progress: Progress,
) -> Result<()> {
    let layouts = [Layout::ByBlock, Layout::Streaming];
    let all = layouts.map(|layout| (layout, Stream::ALL.map(|stream| HourFiles::find(data_dir, layout, stream))));
    let total: u64 = all.iter().flat_map(|(_, files)| files).map(HourFiles::bytes_left).sum();
    if total == 0 {
        let example = "node_fills_by_block/hourly/20260505/17";
        return Err(Error::Refused(format!("{} has no hourly files, such as {example}", data_dir.display())));
    }

    let mut done = 0;
    for (layout, [diffs, statuses, optional @ ..]) in all {
        let (cutter, follower) = (Cutter::new(cadence), Follower::without_updates(Instant::now()));
        let mut import = Import { archive, layout, cutter, follower, snapshot, books: None, holes: Vec::new() };
        done += diffs.bytes_left() + statuses.bytes_left();
        import.read_books([diffs, statuses], &|left| progress(done - left, total))?;
        for (stream, files) in Stream::OPTIONAL.into_iter().zip(optional) {
            done += files.bytes_left();
            import.read_events(stream, files, &|left| progress(done - left, total))?;
        }
        snapshot = import.snapshot;
    }
    archive.sweep()?;
    archive.merge_tables(&|| false)?;
    match snapshot {
        Some(books) => Err(Error::Refused(format!(
            "the blocks are stored, but not the snapshot: the book streams' files do not go on from its block, {}",
            books.stamp.height
        ))),
        None => Ok(()),
    }
}

impl Import<'_> {
    fn store(&mut self) -> Result<()> {
        for job in std::mem::take(&mut self.cutter.jobs) {
            let losses = if let Job::Segment(_, losses) = &job { losses.clone() } else { Vec::new() };
            self.archive.put(&job.encode(Vec::new)?)?;
            losses.into_iter().try_for_each(|loss| self.store_misfit(loss))?;
        }
        Ok(())
    }

    /// An earlier import with no books may have stored the block, and could not know that it does not fit them.
    fn store_misfit(&self, loss: Loss) -> Result<()> {
        let is_unknown = loss.stream == BOOKS && !self.archive.catalog().losses().contains(&loss);
        if is_unknown && matches!(self.archive.books_at(loss.after + 1, None), Err(Error::Uncovered(_))) {
            self.archive.commit(&Change { losses: vec![loss], ..Change::default() }, |_| true)?;
        }
        Ok(())
    }

    fn step(&mut self, input: Input) -> Result<()> {
        let outputs = self.follower.step(input, Instant::now());
        for output in &outputs {
            if let Output::Desync(cause) = output {
                tracing::warn!("there are no books from here on: {cause}");
            }
        }
        self.cutter.take(outputs, &self.follower)?;
        self.store()
    }

    fn read_books(&mut self, [mut diffs, mut statuses]: [HourFiles; 2], progress: &dyn Fn(u64)) -> Result<()> {
        let first = match (diffs.first_height()?, statuses.first_height()?) {
            (None, None) => return Ok(()),
            (Some(one), Some(other)) if self.layout == Layout::Streaming => one.min(other),
            (Some(one), Some(other)) => one.max(other),
            _ => {
                let [diffs, statuses] = Stream::BOOKS.map(Stream::folder);
                return Err(Error::Refused(format!("{diffs} and {statuses} can only be imported together")));
            }
        };
        // A `streaming` file may begin within a block, unless it was recorded together with the snapshot.
        let follows_snapshot = self.snapshot.as_ref().is_some_and(|books| books.stamp.height + 1 == first);
        let start = if self.layout == Layout::ByBlock || follows_snapshot { first.saturating_sub(1) } else { first };
        let mut blocks = BlockAssembler::new(self.layout, start);
        blocks.is_recording = true;
        Stream::BOOKS.into_iter().for_each(|stream| self.cutter.lanes[stream].start = Some(start));
        self.step(Input::Proven(self.layout == Layout::ByBlock))?;
        if let Ok(books) = self.archive.books_at(start, None) {
            self.step(Input::Snapshot(Box::new(books)))?;
        }

        let mut has_ended = false;
        loop {
            let has_read = feed(&mut blocks.diffs, &mut diffs)? | feed(&mut blocks.statuses, &mut statuses)?;
            match blocks.pop() {
                Some(paired) => self.take(start, paired)?,
                None if has_read => {}
                None if has_ended => break,
                None => {
                    has_ended = true;
                    blocks.confirm_all();
                }
            }
            progress(diffs.bytes_left() + statuses.bytes_left());
        }
        self.cutter.flush()?;
        self.store()
    }

    fn take(&mut self, start: Height, paired: Paired) -> Result<()> {
        let block = match paired {
            Paired::Block(block) => block,
            Paired::Statuses(batch) => return self.step(Input::Batch(batch)),
            Paired::Gap(gap) => {
                self.holes.extend((gap.is_hole() && gap.stream == Stream::Statuses).then_some(gap));
                let last = self.books.map_or(start, |(_, last)| last.height);
                self.books = Some((start, Stamp::new(gap.last().max(last), 0)));
                return self.step(Input::Gap(gap));
            }
        };
        let last = self.books.map_or(Stamp::new(start, 0), |(_, last)| last);
        let is_due = |books: &mut Books| (last.height..block.stamp.height).contains(&books.stamp.height);
        if let Some(mut books) = self.snapshot.take_if(is_due) {
            books.stamp.time = if last.time > 0 { last.time } else { block.stamp.time };
            self.step(Input::Snapshot(Box::new(books)))?;
        }
        self.books = Some((start, block.stamp));
        block.into_batches().into_iter().try_for_each(|batch| self.step(Input::Batch(batch)))
    }

    fn read_events(&mut self, stream: Stream, mut files: HourFiles, progress: &dyn Fn(u64)) -> Result<()> {
        let Some(first) = files.first_height()? else { return Ok(()) };
        // A quiet `streaming` stream has no lines, so the book streams show how far it reaches.
        let books = self.books.filter(|_| self.layout == Layout::Streaming);
        let start = books.map_or(Height::MAX, |(start, _)| start).min(first.saturating_sub(1));
        let mut batches = BatchAssembler::new(stream, self.layout, start);
        self.cutter.lanes[stream].start = Some(start);
        for &hole in self.holes.iter().filter(|_| books.is_some()) {
            self.cutter.lanes[stream].add_gap(Gap { stream, ..hole });
        }

        let mut has_more = true;
        while has_more {
            has_more = feed(&mut batches, &mut files)?;
            if !has_more {
                batches.unconfirmed().inspect(|&stamp| batches.confirm(stamp));
                batches.flush_through(Height::MAX);
            }
            while let Some(item) = batches.pop_through(Height::MAX) {
                self.cutter.push(item)?;
            }
            self.store()?;
            progress(files.bytes_left());
        }
        if let Some((_, last)) = books.filter(|(_, last)| last.time > 0) {
            self.cutter.push(Item::Batch(Batch::empty(stream, last)))?;
        }
        self.cutter.flush()?;
        self.store()
    }
}

/// Gives the assembler a line, unless it has a batch to give. Returns whether it did.
fn feed(batches: &mut BatchAssembler, files: &mut HourFiles) -> Result<bool> {
    let line = if batches.peek().is_some() { None } else { files.next_line()? };
    Ok(line.map(|line| batches.push(line)).is_some())
}
