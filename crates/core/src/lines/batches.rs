//! Makes one stream's batches from its lines.

use std::collections::VecDeque;
use std::sync::LazyLock;

use bytes::Bytes;
use memchr::memmem::Finder;
use serde::de::IgnoredAny;

use super::layout::Layout;
use crate::events::Line;
use crate::values::{Batch, Height, Stamp, Stream};

const MAX_BATCH_BYTES: usize = 256 << 20;
/// `streaming` has no lines for empty blocks, about one in twenty. More in a row than this are taken for a loss.
const MAX_EMPTY_RUN: u64 = 64;

static LINE_START: LazyLock<Finder> = LazyLock::new(|| Finder::new(Line::START));

/// A sign that events may be missing. It is only raised in `streaming`: in `by_block`, a lost line is a missing height.
#[derive(Debug)]
pub struct Damage {
    /// The last height that may be affected.
    pub through: Height,
    /// What was seen.
    pub cause: &'static str,
}

/// A `streaming` block whose end has not been seen.
struct Open {
    stamp: Stamp,
    events: Vec<u8>,
    first_line_bytes: usize,
    /// How much of `events` was given out before the block's end.
    given: usize,
    /// While the node writes the block again, how much of `events` it has repeated.
    repeated: Option<usize>,
}

/// Takes one stream's lines, and gives each block's events once. Lines that a restarted node repeats are skipped.
pub struct BatchAssembler {
    stream: Stream,
    layout: Layout,
    /// Lines up to this height are repeats, or older than what was asked for.
    done: Height,
    open: Option<Open>,
    /// Half a line, until the next shows whether anything was lost with it.
    torn: Option<Bytes>,
    /// Finished batches. A caller that takes them between lines keeps this to the few that one line can finish.
    ready: VecDeque<Batch>,
    damage: Option<Damage>,
    first_seen: Option<Height>,
    highest_seen: Height,
    /// The newest block seen that is not above the start.
    pub(super) before_start: Option<Stamp>,
    start: Height,
}

impl BatchAssembler {
    /// For the batches above `start`.
    pub fn new(stream: Stream, layout: Layout, start: Height) -> Self {
        Self {
            stream,
            layout,
            done: start,
            open: None,
            torn: None,
            ready: VecDeque::new(),
            damage: None,
            first_seen: None,
            highest_seen: 0,
            before_start: None,
            start,
        }
    }

    /// The next finished batch.
    pub fn peek(&self) -> Option<&Batch> {
        self.ready.front()
    }

    /// Takes the next finished batch, unless it is of a block above `height`.
    pub fn pop_through(&mut self, height: Height) -> Option<Batch> {
        self.ready.pop_front_if(|batch| batch.stamp.height <= height)
    }

    /// Takes the report of the latest damage, if there was any since the last call.
    pub fn take_damage(&mut self) -> Option<Damage> {
        self.damage.take()
    }

    /// The height of the first line seen.
    pub fn first_seen(&self) -> Option<Height> {
        self.first_seen
    }

    /// The highest height of any line seen.
    pub fn highest_seen(&self) -> Height {
        self.highest_seen
    }

    /// The lowest block that has not been taken yet, if any has begun.
    pub fn next_stamp(&self) -> Option<Stamp> {
        self.ready.front().map(|batch| batch.stamp).or(self.open.as_ref().map(|open| open.stamp))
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

    /// Tells it that the reader of the files may have missed lines.
    pub fn missed(&mut self, cause: &'static str) {
        if self.layout == Layout::Streaming {
            self.report(Height::MAX, cause);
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
            self.ready.push_back(Batch { stream: self.stream, stamp: open.stamp, events });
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
        self.check_skip(stamp.height);
        self.first_seen.get_or_insert(stamp.height);
        self.highest_seen = self.highest_seen.max(stamp.height);
        if stamp.height <= self.start && self.before_start.is_none_or(|before| before.height < stamp.height) {
            self.before_start = Some(stamp);
        }
        let torn = self.torn.take();
        if self.layout == Layout::Streaming {
            self.push_event(stamp, &text[line.events], torn);
        } else if stamp.height > self.done {
            self.done = stamp.height;
            self.ready.push_back(Batch { stream: self.stream, stamp, events: text.slice(line.events) });
        }
    }

    /// A hole may begin within the open block, so it is reported before that block is given out.
    fn check_skip(&mut self, next: Height) {
        let last = if self.first_seen.is_some() { self.highest_seen } else { self.start };
        if self.layout == Layout::Streaming
            && next.saturating_sub(last) > MAX_EMPTY_RUN + 1
            && Stream::BOOKS.contains(&self.stream)
        {
            self.report(next - 1, "more than 64 blocks in a row are missing");
        }
    }

    fn push_event(&mut self, stamp: Stamp, events: &[u8], torn: Option<Bytes>) {
        // A restarted node goes back to an earlier block or to the start of this one, and loses nothing.
        let went_back = stamp.height <= self.done
            || self
                .open
                .as_ref()
                .is_some_and(|open| open.stamp == stamp && open.events[..open.first_line_bytes] == *events);
        if went_back {
            if let Some(open) = &mut self.open {
                open.repeated = Some(0);
            }
            if stamp.height <= self.done {
                return;
            }
        } else if torn.is_some_and(|torn| !begins(&torn, stamp.height, events)) {
            self.report(stamp.height, "a line was torn and not written again");
        }

        match &mut self.open {
            Some(open) if open.stamp.height == stamp.height => match open.repeated {
                Some(at) if open.events[at..].starts_with(events) => {
                    open.repeated = Some(at + events.len()).filter(|&at| at < open.events.len());
                }
                Some(_) => {
                    open.repeated = None;
                    self.report(stamp.height, "a block was written again with other events");
                }
                None if open.events.len() > MAX_BATCH_BYTES => self.report(stamp.height, "a block is over 256 MB"),
                None => open.events.extend_from_slice(events),
            },
            Some(open) if open.stamp.height > stamp.height => {
                open.repeated = Some(0);
                self.report(stamp.height, "a block that had been left out came later");
            }
            _ => {
                let capacity = self.close();
                let mut buffer = Vec::with_capacity(capacity);
                buffer.extend_from_slice(events);
                self.open =
                    Some(Open { stamp, events: buffer, first_line_bytes: events.len(), given: 0, repeated: None });
            }
        }
    }

    /// Ends the open block, and gives its size.
    fn close(&mut self) -> usize {
        let Some(Open { stamp, events, given, repeated, .. }) = self.open.take() else { return 0 };
        if repeated.is_some() {
            self.report(stamp.height, "the node restarted within a block and did not write it again");
        }
        self.done = stamp.height;
        let bytes = events.len();
        if given < bytes {
            self.ready.push_back(Batch { stream: self.stream, stamp, events: Bytes::from(events).slice(given..) });
        }
        bytes
    }

    fn report(&mut self, through: Height, cause: &'static str) {
        if self.damage.as_ref().is_none_or(|damage| damage.through < through) {
            self.damage = Some(Damage { through, cause });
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
