//! All of a node's streams as one sequence, which never stops or goes back for the books' sake.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use hypergate_core::lines::{BatchAssembler, BlockAssembler, Layout, Paired};
use hypergate_core::{Batch, ByStream, Cause, Gap, Height, Input, Item, Part, Stamp, Stream};

use super::blocks::BlockReader;
use super::folders::{Folders, HourFile};
use super::history::holes;
use super::parts::Parts;
use super::stream::{HOUR_GRACE, Progress, StreamReader};
use crate::error::Result;

/// A block's lines come within a fraction of this. Staying awake for them saves a wake-up on every block.
const SPIN: Duration = Duration::from_millis(2);
/// A node that leaves a block unfinished for this long has stopped.
const WRITE_PATIENCE: Duration = Duration::from_millis(250);

pub struct LiveReader {
    layout: Layout,
    reader: BlockReader,
    optional: Vec<Optional>,
    /// What goes out before anything more is read.
    queued: VecDeque<Input>,
    /// The statuses of the block whose diffs were given last. Its fills go first, as they are quicker to read.
    held_statuses: Option<Batch>,
    /// The block whose diffs have been given, and whose statuses are in the file and have not been read yet.
    opened: Option<Stamp>,
    /// The last block given, or the start.
    stamp: Stamp,
    /// The last block whose diffs were given as a hint.
    hinted: Height,
    spinning_since: Option<Instant>,
    /// Where the statuses were being read when the last block was given.
    hour: Option<HourFile>,
    uses_marks: bool,
    parts: Parts,
    /// How the files stood when a part was given. The caller is to rest before more is read.
    resting: Option<Progress>,
    /// A block has ended. Its prices come only now, so that they delay none of its other events.
    is_oracle_due: bool,
}

struct Optional {
    stream: Stream,
    reader: StreamReader,
    batches: BatchAssembler,
    /// The last block given.
    height: Height,
    is_written: bool,
    /// A hole in the `streaming` statuses, until this stream has come to it.
    hole: Option<Gap>,
}

impl LiveReader {
    /// Reads each stream from above its start.
    pub fn open(folders: &Folders, starts: ByStream<Height>) -> Result<Self> {
        let start = starts[Stream::Diffs].min(starts[Stream::Statuses]);
        let optional = Stream::OPTIONAL.into_iter().map(|stream| {
            let height = starts[stream];
            let reader = StreamReader::open(folders, stream, height, HOUR_GRACE)?;
            let batches = BatchAssembler::new(stream, folders.layout, height);
            let mut optional =
                Optional { stream, reader, batches, height, is_written: folders.has(stream), hole: None };
            // The statuses are not read back there, so their holes would not show.
            if folders.layout == Layout::Streaming && optional.is_written && height < start {
                holes(folders, height, start)?.into_iter().for_each(|hole| optional.share(hole));
            }
            Ok(optional)
        });
        Ok(Self {
            layout: folders.layout,
            reader: BlockReader::open(folders, start, HOUR_GRACE)?,
            optional: optional.collect::<Result<_>>()?,
            queued: [Input::Proven(folders.layout == Layout::ByBlock)].into(),
            held_statuses: None,
            opened: None,
            stamp: Stamp::new(start, 0),
            hinted: 0,
            spinning_since: None,
            hour: None,
            uses_marks: false,
            parts: Parts::default(),
            resting: None,
            is_oracle_due: false,
        })
    }

    /// Has the node's block times end the `streaming` blocks, if `uses_marks`.
    pub fn with_marks(mut self, uses_marks: bool, folders: &Folders) -> Self {
        if uses_marks {
            self.reader.use_marks(folders);
        }
        Self { uses_marks, ..self }
    }

    /// Goes on from the same place in other files. Half a block cannot be finished from those.
    pub fn reopen(&self, folders: &Folders) -> Result<Self> {
        let stamp = self.opened.unwrap_or(self.stamp);
        let mut starts = ByStream::from_fn(|_| stamp.height);
        self.optional.iter().for_each(|optional| starts[optional.stream] = optional.height);
        let mut reopened = Self { stamp, ..Self::open(folders, starts)? };
        if self.opened.is_some() {
            let (after, before) = (self.stamp.height, stamp.height.saturating_add(1));
            let cause = Cause::Other("the node changed its layout within a block");
            reopened.queued.push_back(Input::Gap(Gap { stream: Stream::Statuses, after, before, cause }));
        }
        Ok(reopened.with_marks(self.uses_marks && !self.reader.has_broken_marks(), folders))
    }

    pub fn blocks(&mut self) -> &mut BlockAssembler {
        &mut self.reader.blocks
    }

    /// The last block given. Until there is one it is the start, which may have no time.
    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    /// Whether the node wrote the stream at the last look.
    pub fn has(&self, stream: Stream) -> bool {
        self.optional.iter().all(|optional| optional.stream != stream || optional.is_written)
    }

    /// Whether it has read the rest of a block, and is giving that out.
    pub fn is_giving_block(&self) -> bool {
        self.held_statuses.is_some()
    }

    /// Whether it has given a block's diffs, and found that its line of statuses was torn after all.
    pub fn awaits_statuses(&self) -> bool {
        self.opened.is_some()
    }

    /// Whether the files end within a `by_block` block that the node is likely to be writing just now.
    pub fn is_being_written(&self, now: Instant) -> bool {
        self.reader.is_mid_block() && self.spinning_since.is_some_and(|since| now - since < WRITE_PATIENCE)
    }

    pub fn folders_changed(&mut self, folders: &Folders) {
        self.reader.folders_changed();
        for optional in &mut self.optional {
            optional.reader.folders_changed();
            optional.is_written = folders.has(optional.stream);
        }
    }

    /// Reads up to the start, and takes nothing. The error says why its time is not known yet.
    pub fn find_start(&mut self, now: Instant) -> Result<Result<Stamp, Progress>> {
        // The time is final once the lines have been read past the start, or to their end.
        let progress = self.reader.advance(now)?;
        let stamp = self.reader.blocks.start_stamp().filter(|_| progress != Progress::Busy);
        self.stamp = stamp.unwrap_or(self.stamp);
        Ok(stamp.ok_or(progress))
    }

    /// The next input, or why there is none.
    pub fn poll(&mut self, now: Instant) -> Result<Result<Input, Progress>> {
        if let Some(input) = self.queued.pop_front() {
            return Ok(Ok(input));
        }
        if let Some(progress) = self.resting.take() {
            return Ok(Err(progress));
        }
        if self.held_statuses.is_some() {
            let next = self.poll_optional(now, |stream| stream != Stream::Oracle).ok();
            let next = next.or_else(|| self.held_statuses.take().map(Item::Batch));
            self.is_oracle_due = self.held_statuses.is_none();
            return Ok(next.map(Input::from).ok_or(Progress::Busy));
        }
        if self.is_oracle_due {
            match self.poll_optional(now, |stream| stream == Stream::Oracle) {
                Ok(item) => return Ok(Ok(item.into())),
                Err(_) => self.is_oracle_due = false,
            }
        }
        if let Some(input) = self.lead_with_diffs(now)? {
            return Ok(Ok(input));
        }
        Ok(match self.reader.step(now)? {
            Ok(paired) => Ok(self.begin(paired)),
            Err(Progress::Drained) if self.should_spin(now) => self.hint().ok_or(Progress::Busy),
            Err(Progress::Busy) => Err(Progress::Busy),
            Err(progress) => match self.poll_optional(now, |_| true) {
                Ok(item) => Ok(item.into()),
                Err(Progress::Busy) => Err(Progress::Busy),
                Err(_) => self.next_part().inspect(|_| self.resting = Some(progress)).map(Input::Part).ok_or(progress),
            },
        })
    }

    /// The diffs alone decide the price levels, and the statuses are most of the bytes. So the follower prepares for the
    /// diffs while the node writes the statuses, and has them before those are read.
    fn lead_with_diffs(&mut self, now: Instant) -> Result<Option<Input>> {
        if self.opened.is_some() {
            return Ok(None);
        }
        let Some(diffs) = self.reader.read_lone_diffs(now)? else { return Ok(None) };
        if self.reader.has_statuses_of(diffs.stamp.height) {
            (self.opened, self.hinted) = (Some(diffs.stamp), diffs.stamp.height);
            return Ok(Some(Input::Batch(diffs)));
        }
        Ok(self.should_spin(now).then(|| self.hint().unwrap_or(Input::Busy)))
    }

    fn next_part(&mut self) -> Option<Box<Part>> {
        let blocks = &self.reader.blocks;
        let stamp = blocks.open_stamp().filter(|_| self.layout == Layout::Streaming)?;
        let fills = self.optional.iter().find(|optional| optional.stream == Stream::Fills)?;
        let texts = [&blocks.diffs, &blocks.statuses, &fills.batches].map(|batches| batches.text_so_far(stamp.height));
        self.parts.next(stamp, blocks.passed(), texts)
    }

    fn begin(&mut self, paired: Paired) -> Input {
        let has_given_diffs = self.opened.take().is_some();
        let (first, statuses) = match paired {
            Paired::Gap(gap) => {
                if self.layout == Layout::Streaming && gap.stream == Stream::Statuses && gap.is_hole() {
                    self.optional.iter_mut().for_each(|optional| optional.share(gap));
                }
                return Input::Gap(gap);
            }
            Paired::Statuses(statuses) => (Input::Busy, statuses),
            Paired::Block(block) => {
                let [diffs, statuses] = block.into_batches();
                (if has_given_diffs { Input::Busy } else { Input::Batch(diffs) }, statuses)
            }
        };
        self.stamp = statuses.stamp;
        self.held_statuses = Some(statuses);
        self.spinning_since = None;
        if self.layout == Layout::Streaming {
            self.follow_hour();
        }
        first
    }

    /// An optional stream counts as quiet only if no file has its lines. Those are in the hour that the statuses' are.
    fn follow_hour(&mut self) {
        let hour = self.reader.hour();
        let has_turned = hour != self.hour.as_ref();
        for Optional { reader, .. } in self.optional.iter_mut().filter(|optional| optional.is_written) {
            if has_turned || reader.hour().zip(hour).is_none_or(|(own, hour)| !own.is_same_hour(hour)) {
                reader.expect_other_file();
            }
        }
        if has_turned {
            self.hour = hour.cloned();
        }
    }

    fn should_spin(&mut self, now: Instant) -> bool {
        self.reader.is_mid_block() && now - *self.spinning_since.get_or_insert(now) < SPIN
    }

    fn hint(&mut self) -> Option<Input> {
        let Some(diffs) = self.reader.blocks.diffs.peek().filter(|diffs| diffs.stamp.height != self.hinted) else {
            std::thread::yield_now();
            return None;
        };
        self.hinted = diffs.stamp.height;
        Some(Input::Upcoming(diffs.events.clone()))
    }

    /// Something of an optional stream, from a block that has been given.
    fn poll_optional(&mut self, now: Instant, is_wanted: fn(Stream) -> bool) -> Result<Item, Progress> {
        let mut busiest = Progress::Drained;
        for optional in self.optional.iter_mut().filter(|optional| is_wanted(optional.stream)) {
            match optional.poll(self.stamp, self.layout, now) {
                Ok(item) => return Ok(item),
                Err(progress) => busiest = busiest.max(progress),
            }
        }
        Err(busiest)
    }
}

impl Optional {
    /// In `streaming`, a hole in an optional stream looks like a quiet market. So it is assumed where the statuses have one.
    fn share(&mut self, hole: Gap) {
        let after = self.hole.map_or(hole.after, |earlier| earlier.after);
        self.hole = self.is_written.then_some(Gap { stream: self.stream, after, ..hole });
    }

    fn poll(&mut self, reached: Stamp, layout: Layout, now: Instant) -> Result<Item, Progress> {
        // A `by_block` stream has one line for each block, so there is no need to look for the next one yet.
        if layout == Layout::ByBlock && self.height >= reached.height || reached.time == 0 {
            return Err(Progress::Drained);
        }
        self.batches.confirm(reached);
        let progress = self.reader.advance(&mut self.batches, now).unwrap_or_else(|error| {
            tracing::debug!(%error, "cannot read {}", self.stream.folder());
            Progress::Lingering
        });
        self.batches.confirm(reached);
        let is_drained = progress == Progress::Drained && !self.reader.is_mid_line();
        if is_drained {
            self.batches.flush_through(reached.height);
        }
        let has_passed = is_drained || self.batches.next_stamp().is_some_and(|next| next.height > reached.height);
        let is_quiet = layout == Layout::Streaming && self.is_written && has_passed && self.height < reached.height;
        let ready = self.batches.peek().map(|batch| batch.stamp.height).filter(|&height| height <= reached.height);
        // A quiet stream is read far ahead. A gap that is found there waits, so that gaps go out in order.
        let gap_start = self.batches.peek_gap().map(|gap| gap.after);
        let is_gap_ahead = ready.is_none() && gap_start > Some(reached.height);
        let next_lost = gap_start.filter(|_| !is_gap_ahead).map(|after| after.saturating_add(1));
        let next = ready.or(is_quiet.then_some(reached.height)).or(next_lost);
        if let Some(hole) = self.hole.take_if(|hole| self.height >= hole.after || next > Some(hole.after)) {
            return Ok(Item::Gap(hole));
        }
        let quiet = is_quiet.then(|| Item::Batch(Batch::empty(self.stream, reached)));
        let found = if is_gap_ahead { None } else { self.batches.pop_through(reached.height) };
        let item = found.or(quiet).ok_or(progress)?;
        if let Item::Batch(batch) = &item {
            // Its folder can appear between two looks.
            (self.height, self.is_written) = (self.height.max(batch.stamp.height), true);
        }
        Ok(item)
    }
}
