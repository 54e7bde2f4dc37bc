//! A subscriber that gets what it missed before it goes live.

use std::sync::Arc;
use std::time::Duration;

use hypergate_core::{Gap, Height, Stamp};

use crate::error::Error;
use crate::market::Start;
use crate::message::Message;
use crate::past::{Cursor, Lane, Missed, Pace, Replayed, Store};
use crate::protocol::Since;
use crate::publication::{Kind, Subject};
use crate::topic::Topic;
use crate::touched::Touched;

pub struct Resume {
    topic: Topic,
    wants_heights: bool,
    subjects: Vec<Subject>,
    /// The block after which it began. It may lie ahead of ours.
    after: Height,
    cursor: Cursor,
    touched: Touched,
    /// Whether the last step left blocks that were there when it began.
    is_behind: bool,
    /// The store's count when it began. Its first view judges those.
    book_faults: u64,
}

/// What a resuming subscriber gets next.
pub enum Resumed {
    Messages(Arc<[Message]>),
    Gap(Gap),
}

impl Resume {
    /// Fails if the blocks since then are outside the window, or cannot be had. It may block.
    pub fn locate(
        store: &Store,
        topic: &Topic,
        wants_heights: bool,
        since: Since,
        window: Duration,
    ) -> Result<Self, Error> {
        let mut lanes = Lane::of(topic.0.kinds());
        let is_written = store.recent().is_written;
        // The stream could begin before the view is taken, and the resume would then be acknowledged and ignored.
        if let Some(first) = lanes.first().filter(|_| lanes.iter().all(|lane| !is_written[lane.stream()])) {
            return Err(Error::Unwritten(first.stream()));
        }
        lanes.retain(|lane| is_written[lane.stream()]);
        let positions = lanes.into_iter().map(|lane| Ok((lane, store.locate(lane, since, window)?)));
        let not_before = if let Since::Time(time) = since { Some(time) } else { None };
        let pace = if topic.kinds(wants_heights) == [Kind::Block] { Pace::WholeBlocks } else { Pace::Together };
        let cursor = Cursor::new(positions.collect::<Result<_, Error>>()?, pace, not_before);
        let book_faults = store.recent().book_faults;
        let mut subjects = topic.0.subjects();
        subjects.sort_unstable();
        let after = cursor.stamp().height;
        Ok(Self {
            topic: topic.clone(),
            wants_heights,
            subjects,
            after,
            cursor,
            touched: Touched::default(),
            is_behind: false,
            book_faults,
        })
    }

    /// What to ask a view with.
    pub fn start(&self) -> Start {
        let mut start = Start::default();
        start.wants_heights = self.wants_heights;
        start.resume(self.after, self.cursor.clone());
        start
    }

    /// The subscriber has been sent everything up to this block.
    pub fn sent_through(&self) -> Stamp {
        // What is merged is sent only at the end.
        if self.topic.0.merges_missed() { Stamp::new(self.after, 0) } else { self.cursor.stamp() }
    }

    /// A gap ahead that is known without reading anything.
    pub fn known_gap(&self, store: &Store) -> Option<Gap> {
        self.cursor.known_gap(store)
    }

    /// Whether the rest is so little that it can come with a view.
    pub fn is_near(&self, store: &Store) -> bool {
        !self.is_behind && self.cursor.is_near(store)
    }

    /// Replays until it has about `max_bytes` of messages, meets a gap, or has gone through a page. It may block.
    /// Returns `None` if there is nothing to replay for now.
    pub fn advance(&mut self, store: &Store, max_bytes: usize) -> Result<Option<Vec<Resumed>>, Error> {
        self.is_behind = false;
        let mut missed = match self.cursor.fetch(store) {
            // A gateway begins at its snapshot's block, which a stream that is behind has yet to write.
            Err(Error::Behind) => return Ok(None),
            fetched => fetched?,
        };
        if self.topic.needs_books() && store.recent().book_faults != self.book_faults {
            return Err(Error::unavailable("a book went wrong meanwhile, so the diffs may not fit"));
        }
        if missed.is_empty() {
            return Ok(None);
        }
        let (mut steps, mut bytes, memory_before) = (Vec::new(), 0, missed.shared_bytes());
        while bytes < max_bytes
            && let Some(step) = self.next(&mut missed)
        {
            bytes += match &step {
                Resumed::Messages(messages) => messages.iter().map(Message::weight).sum(),
                Resumed::Gap(_) => max_bytes,
            };
            steps.push(step);
        }
        self.is_behind = missed.is_followed || bytes >= max_bytes && !missed.is_spent();
        missed.charge(store, missed.shared_bytes().saturating_sub(memory_before));
        Ok(Some(steps))
    }

    pub(crate) fn into_touched(self) -> Touched {
        self.touched
    }

    /// Replays one block of `missed`, which is from this resume's cursor.
    pub(crate) fn next(&mut self, missed: &mut Missed) -> Option<Resumed> {
        let (parts, extent) = match self.cursor.take(missed)? {
            Replayed::Gap(gap) => return Some(Resumed::Gap(gap)),
            Replayed::Block(parts, extent) => (parts, extent),
        };
        if self.topic.0.merges_missed() {
            parts.iter().for_each(|part| self.touched.note(part, |coin| self.topic.0.covers(coin)));
        }
        let is_wanted = !self.topic.0.merges_missed() && parts.iter().any(|part| part.may_concern(&self.subjects));
        let heights = self.wants_heights.then_some(extent);
        Some(Resumed::Messages(if is_wanted { self.topic.replay(&parts, heights) } else { Arc::default() }))
    }
}
