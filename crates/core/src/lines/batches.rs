//! Makes one stream's batches from its lines.

use std::collections::VecDeque;
use std::sync::LazyLock;

use bytes::Bytes;
use memchr::memmem::Finder;
use serde::de::IgnoredAny;

use super::heights::HeightCheck;
use super::layout::Layout;
use crate::Millis;
use crate::events::Line;
use crate::values::{Batch, Cause, Gap, Height, Item, Stamp, Stream};

const MAX_BATCH_BYTES: usize = 256 << 20;
/// `streaming` has no lines for empty blocks, about one in twenty. More in a row than this are taken for a loss.
const MAX_EMPTY_RUN: u64 = 64;

/// A line with a wrong number is not waited for if its time is further ahead than this, since that may be wrong too.
const MAX_MISNUMBERED_LEAD: Millis = 600_000;

static LINE_START: LazyLock<Finder> = LazyLock::new(|| Finder::new(Line::START));

/// A `streaming` block whose end has not been seen.
struct Open {
    stamp: Stamp,
    events: Vec<u8>,
    first_line_bytes: usize,
    /// How much of `events` was given out before the block's end.
    given: usize,
    /// While the node writes the block again, how much of `events` it has repeated.
    repeated: Option<usize>,
    /// It was written again with other events, so nothing tells its new lines from its old ones.
    is_spoiled: bool,
}

/// Takes one stream's lines, and gives each block's events once, with a [`Gap`] wherever some may be missing. Lines that
/// a restarted node repeats are skipped.
pub struct BatchAssembler {
    stream: Stream,
    layout: Layout,
    /// Lines up to this height are repeats, or older than what was asked for.
    done: Height,
    open: Option<Open>,
    /// A `by_block` line that skips heights, until something shows that its own is right.
    unconfirmed: Option<Batch>,
    /// Half a line, until the next shows whether anything was lost with it.
    torn: Option<Bytes>,
    /// A sign that lines were missed. The gap ends at the next new line.
    missed: Option<&'static str>,
    /// The time of a `streaming` line with a wrong number. A quiet stream's gap cannot wait for the next line.
    misnumbered: Option<Millis>,
    /// A caller that takes these between lines keeps them to the few that one line can finish.
    ready: VecDeque<Item>,
    heights: HeightCheck,
    first_seen: Option<Height>,
    highest_seen: Height,
    /// The newest block seen that is not above the start.
    pub(super) before_start: Option<Stamp>,
    start: Height,
    /// The node has said that it has written all of the blocks up to this one.
    marked: Height,
    /// It said so once too early.
    is_mark_broken: bool,
}

impl BatchAssembler {
    /// For the batches above `start`.
    pub fn new(stream: Stream, layout: Layout, start: Height) -> Self {
        Self {
            stream,
            layout,
            done: start,
            open: None,
            unconfirmed: None,
            torn: None,
            missed: None,
            misnumbered: None,
            ready: VecDeque::new(),
            heights: HeightCheck::default(),
            first_seen: None,
            highest_seen: 0,
            before_start: None,
            start,
            marked: 0,
            is_mark_broken: false,
        }
    }

    /// Whether it has a batch or a gap to give.
    pub fn is_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The next finished batch.
    pub fn peek(&self) -> Option<&Batch> {
        self.ready.iter().find_map(|item| if let Item::Batch(batch) = item { Some(batch) } else { None })
    }

    /// The next finished batch, unless a gap comes first.
    pub(super) fn front(&self) -> Option<&Batch> {
        if let Item::Batch(batch) = self.ready.front()? { Some(batch) } else { None }
    }

    /// The next gap, unless a batch comes first.
    pub fn peek_gap(&self) -> Option<Gap> {
        if let Item::Gap(gap) = self.ready.front()? { Some(*gap) } else { None }
    }

    /// Whether it has given all up to this block, and has nothing else in hand.
    pub(super) fn rests_at(&self, height: Height) -> bool {
        self.done == height && !self.is_ready() && self.unconfirmed.is_none() && self.torn.is_none()
    }

    /// Takes the next gap or finished batch, unless that is of a block above `height`.
    pub fn pop_through(&mut self, height: Height) -> Option<Item> {
        self.ready.pop_front_if(|item| !matches!(item, Item::Batch(batch) if batch.stamp.height > height))
    }

    /// The height of the first line seen.
    pub fn first_seen(&self) -> Option<Height> {
        self.first_seen
    }

    /// The highest height of any line that is believed.
    pub fn highest_seen(&self) -> Height {
        self.highest_seen
    }

    /// The height above which it needs lines.
    pub fn position(&self) -> Height {
        self.highest_seen.max(self.start)
    }

    /// The lowest block that has not been taken yet, if any has begun.
    pub fn next_stamp(&self) -> Option<Stamp> {
        let unfinished = self.open.as_ref().filter(|open| open.stamp.height > self.marked);
        self.peek().map(|batch| batch.stamp).or(unfinished.map(|open| open.stamp))
    }

    /// Whether it has, or has given, all events of this block.
    pub(super) fn has_passed(&self, height: Height) -> bool {
        self.is_ready() || self.marked >= height || self.next_stamp().is_some_and(|next| next.height > height)
    }

    /// What there is so far of this block's text, if it is the next and none of it has been given.
    pub fn text_so_far(&self, height: Height) -> &[u8] {
        let text = match (self.ready.front(), &self.open) {
            (Some(Item::Batch(batch)), _) => Some((batch.stamp, &batch.events[..])),
            (None, Some(open)) if open.given == 0 => Some((open.stamp, &open.events[..])),
            _ => None,
        };
        text.filter(|(stamp, _)| stamp.height == height).map_or(&[], |(_, text)| text)
    }

    /// Ends the blocks up to this one, for a caller who read the node's mark of it and then all of this stream. An
    /// event that comes after its mark is a gap.
    pub fn mark(&mut self, height: Height) {
        // A mark far ahead is wrong, or else the stream has stalled.
        if !self.is_mark_broken && self.torn.is_none() && height <= self.position().saturating_add(MAX_EMPTY_RUN) {
            self.flush_through(height);
            self.marked = self.marked.max(height);
        }
    }

    /// The last block that a mark has ended.
    pub fn marked(&self) -> Height {
        self.marked
    }

    /// Whether an event has come after its block's mark. It takes no more marks then.
    pub fn is_mark_broken(&self) -> bool {
        self.is_mark_broken
    }

    /// For a line that is no repeat.
    fn check_mark(&mut self, height: Height) {
        if height <= self.marked {
            let (after, before) = (height.saturating_sub(1), self.marked.saturating_add(1));
            self.report(after, before, Cause::Other("an event came after its block's mark"));
            (self.marked, self.is_mark_broken) = (0, true);
        }
    }

    /// A line that skips heights, and waits for the next line or for [`confirm`](Self::confirm).
    pub fn unconfirmed(&self) -> Option<Stamp> {
        self.unconfirmed.as_ref().map(|batch| batch.stamp)
    }

    /// Whether the node can have reached this block, as far as is known.
    pub fn is_plausible(&self, stamp: Stamp) -> bool {
        self.heights.is_plausible(stamp)
    }

    /// Tells it that the node has reached this block, as is known from elsewhere.
    pub fn confirm(&mut self, reached: Stamp) {
        self.heights.know(reached);
        if self.misnumbered.take_if(|time| *time <= reached.time).is_some()
            && let Some(cause) = self.missed.take()
        {
            self.report_through(reached.height, cause);
        }
        if let Some(batch) = self.unconfirmed.take_if(|batch| batch.stamp.height <= reached.height) {
            self.accept(batch);
        }
    }

    /// Takes one line with its newline. After a crash, that can be half a line with a whole one glued to it.
    pub fn push(&mut self, mut text: Bytes) {
        if text.is_empty() {
            return;
        }
        if LINE_START.find(&text[1..]).is_some() && !is_json(&text) {
            while let Some(glue) = LINE_START.find(&text[1..]) {
                let piece = text.split_to(1 + glue);
                if is_json(&piece) { self.push_line([&piece[..], b"\n"].concat().into()) } else { self.tear(piece) }
            }
        }
        match text.trim_ascii_end() {
            [] => {}
            [.., b'}'] => self.push_line(text),
            _ => self.tear(text),
        }
    }

    /// Tells it that the reader of the files may have missed lines. In `by_block`, the heights would show that.
    pub fn missed(&mut self, cause: &'static str) {
        self.missed = Some(cause).filter(|_| self.layout == Layout::Streaming);
    }

    /// Tells it that lines of this block were found after it had passed them.
    pub fn came_late(&mut self, height: Height) {
        if self.layout == Layout::Streaming {
            let cause = Cause::Other("an earlier hour's file grew after the next had begun");
            self.report(height.saturating_sub(1), self.position().saturating_add(1), cause);
        }
    }

    /// Gives out the open block's events so far, for a caller who knows from elsewhere that the node has passed
    /// `height`. If more come after all, they make a second batch.
    pub fn flush_through(&mut self, height: Height) {
        if let Some(open) =
            self.open.as_mut().filter(|open| open.stamp.height <= height && open.given < open.events.len())
        {
            let events = Bytes::copy_from_slice(&open.events[open.given..]);
            open.given = open.events.len();
            self.ready.push_back(Item::Batch(Batch { stream: self.stream, stamp: open.stamp, events }));
        }
    }

    fn tear(&mut self, piece: Bytes) {
        // A torn line is harmless if the next line is the same one, written whole. That cannot be so for two torn
        // lines in a row, so they are replaced by an empty text, which no line will match.
        self.torn = Some(if self.torn.is_some() { Bytes::new() } else { piece });
    }

    fn push_line(&mut self, text: Bytes) {
        let Some(line) = Line::parse(&text) else { return self.tear(text) };
        let is_new_height = self.open.as_ref().is_none_or(|open| open.stamp.height != line.height);
        let stamp = match &self.open {
            Some(open) if !is_new_height => Some(open.stamp),
            _ => line.stamp(),
        };
        let Some(stamp) = stamp else { return self.tear(text) };
        if !self.heights.accepts(stamp, Stream::BOOKS.contains(&self.stream)) {
            self.misnumbered = self.misnumbered.or(Some(stamp.time)).filter(|_| self.layout == Layout::Streaming);
            return self.missed("a line has a wrong block number");
        }
        if stamp.height <= self.start && self.before_start.is_none_or(|before| before.height < stamp.height) {
            self.before_start = Some(stamp);
        }
        let torn = self.torn.take();
        // After a jump of the node's clock, a line from before the misnumbered one can still come, from another file.
        let is_ahead = |time: &Millis| (1..=MAX_MISNUMBERED_LEAD).contains(&time.saturating_sub(stamp.time));
        self.misnumbered = self.misnumbered.filter(is_ahead);
        if self.layout == Layout::Streaming {
            self.check_skip(stamp.height);
            self.push_event(stamp, &text[line.events], torn);
        } else {
            self.push_batch(Batch { stream: self.stream, stamp, events: text.slice(line.events) });
        }
        self.first_seen.get_or_insert(stamp.height);
    }

    fn believe(&mut self, stamp: Stamp) {
        self.highest_seen = self.highest_seen.max(stamp.height);
        self.heights.know(stamp);
    }

    fn push_batch(&mut self, batch: Batch) {
        if batch.stamp.height <= self.done {
            return self.believe(batch.stamp);
        }
        // If the heights do not go on from it, its number was wrong.
        if let Some(earlier) = self.unconfirmed.take().filter(|earlier| earlier.stamp.height < batch.stamp.height) {
            self.accept(earlier);
        }
        if batch.stamp.height - self.done == 1 { self.accept(batch) } else { self.unconfirmed = Some(batch) }
    }

    fn accept(&mut self, batch: Batch) {
        self.report(self.done, batch.stamp.height, Cause::Missing);
        self.done = batch.stamp.height;
        self.believe(batch.stamp);
        self.ready.push_back(Item::Batch(batch));
    }

    /// A hole may begin within the open block, so it is reported before that block is given out.
    fn check_skip(&mut self, next: Height) {
        if !Stream::BOOKS.contains(&self.stream) {
            return;
        }
        if self.first_seen.is_none() {
            // A skipped height counts as an empty block only if the lines begin early enough to have shown it.
            self.report(self.start, next, Cause::BeginsLate);
        } else if next.saturating_sub(self.highest_seen) > MAX_EMPTY_RUN + 1 {
            self.report(self.highest_seen.saturating_sub(1), next, Cause::Missing);
        }
    }

    fn push_event(&mut self, stamp: Stamp, events: &[u8], torn: Option<Bytes>) {
        // A restarted node goes back to an earlier block or to the start of this one, and loses nothing.
        let went_back = stamp.height <= self.done
            || self.open.as_ref().is_some_and(|open| {
                open.stamp.height == stamp.height && open.events[..open.first_line_bytes] == *events
            });
        if went_back {
            if let Some(open) = &mut self.open {
                open.repeated = Some(0);
            }
            if stamp.height <= self.done {
                // Whatever was missed before this line is not wanted, or is about to be written again.
                (self.missed, self.misnumbered) = (None, None);
                return self.believe(stamp);
            }
        } else if torn.is_some_and(|torn| !begins(&torn, stamp.height, events)) {
            self.report_through(stamp.height, "a line was torn and not written again");
        }
        if let Some(cause) = self.missed.take_if(|_| self.misnumbered.is_none()) {
            self.report_through(stamp.height, cause);
        }
        // Either the open block's number was wrong, or a restarted node now writes a block that it had left out.
        if self.open.take_if(|open| open.stamp.height > stamp.height).is_some() {
            let before = self.heights.known_height().max(stamp.height).saturating_add(1);
            self.report(self.done.saturating_sub(1), before, Cause::Other("a block came out of order"));
            self.highest_seen = self.done;
        }
        self.highest_seen = self.highest_seen.max(stamp.height);

        match &mut self.open {
            Some(open) if open.stamp.height == stamp.height && open.is_spoiled => open.repeated = None,
            Some(open) if open.stamp.height == stamp.height => match open.repeated {
                Some(at) if open.events[at..].starts_with(events) => {
                    open.repeated = Some(at + events.len()).filter(|&at| at < open.events.len());
                }
                Some(_) => {
                    (open.repeated, open.is_spoiled) = (None, true);
                    self.report_through(stamp.height, "a block was written again with other events");
                }
                None if open.events.len() > MAX_BATCH_BYTES => {
                    self.report_through(stamp.height, "a block is over 256 MB")
                }
                None => {
                    open.events.extend_from_slice(events);
                    self.check_mark(stamp.height);
                }
            },
            _ => {
                self.check_mark(stamp.height);
                let capacity = self.close();
                let mut buffer = Vec::with_capacity(capacity);
                buffer.extend_from_slice(events);
                self.open = Some(Open {
                    stamp,
                    events: buffer,
                    first_line_bytes: events.len(),
                    given: 0,
                    repeated: None,
                    is_spoiled: false,
                });
            }
        }
    }

    /// Ends the open block, and gives its size.
    fn close(&mut self) -> usize {
        let Some(Open { stamp, events, given, repeated, .. }) = self.open.take() else { return 0 };
        if repeated.is_some() {
            self.report_through(stamp.height, "the node restarted within a block and did not write it again");
        }
        self.done = stamp.height;
        self.heights.know(stamp);
        let bytes = events.len();
        if given < bytes {
            let events = Bytes::from(events).slice(given..);
            self.ready.push_back(Item::Batch(Batch { stream: self.stream, stamp, events }));
        }
        bytes
    }

    /// For a loss somewhere after the last whole block.
    fn report_through(&mut self, height: Height, cause: &'static str) {
        let last = self.open.as_ref().map(|open| open.stamp).or(self.before_start.filter(|_| self.done == self.start));
        let after = last.map_or(self.done, |last| last.height.min(height).saturating_sub(1));
        self.report(after, height.saturating_add(1), Cause::Other(cause));
    }

    fn report(&mut self, after: Height, before: Height, cause: Cause) {
        let gap = Item::Gap(Gap { stream: self.stream, after, before, cause });
        if before.saturating_sub(after.max(self.start)) > 1 && self.ready.back() != Some(&gap) {
            self.ready.push_back(gap);
        }
    }
}

fn is_json(text: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(text).is_ok()
}

/// Whether `torn` is the beginning of a line with this height and these events.
fn begins(torn: &[u8], height: Height, events: &[u8]) -> bool {
    Line::parse(torn).is_some_and(|line| line.height == height && events.starts_with(&torn[line.events]))
}
