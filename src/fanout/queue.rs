//! What waits for one socket.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::deferred::Deferred;
use super::frame::Frame;

/// Lists that grew past this in a burst are freed once they empty.
const KEPT_CAPACITY: usize = 64;

/// Names the messages that replace each other: those of one subscription about one thing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot {
    pub subscription: u64,
    pub subject: u32,
}

pub enum Entry {
    /// Must arrive.
    Stream(Frame),
    /// A whole state, which a newer one for the same slot replaces.
    Latest(Slot, Frame),
    Deferred(Deferred),
}

enum Queued {
    Stream(Frame),
    Latest(Slot, Frame),
    /// Empty while its frames are being made.
    Deferred(Option<Deferred>, usize),
}

#[derive(Default)]
pub struct Queue {
    urgent: VecDeque<Frame>,
    entries: VecDeque<Queued>,
    /// How many entries have ever left. With it, a position in `latest` gives an index.
    departed: usize,
    latest: HashMap<Slot, usize>,
    /// Of frames that must arrive. Only these can pile up without end, so only these have the outbox's bound.
    pub stream_bytes: usize,
    pub latest_bytes: usize,
    deferred_bytes: usize,
    pub deferred_count: usize,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.urgent.is_empty() && self.entries.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.stream_bytes + self.latest_bytes + self.deferred_bytes
    }

    pub fn push_urgent(&mut self, frame: Frame) {
        self.stream_bytes += frame.weight();
        self.urgent.push_back(frame);
    }

    /// For a queue that is about to be dropped.
    pub fn take_urgent(&mut self) -> impl Iterator<Item = Frame> {
        self.urgent.drain(..)
    }

    pub fn push(&mut self, entry: Entry) {
        let queued = match entry {
            Entry::Stream(frame) => {
                self.stream_bytes += frame.weight();
                Queued::Stream(frame)
            }
            Entry::Latest(slot, frame) => {
                self.latest_bytes += frame.weight();
                let position = *self.latest.entry(slot).or_insert(self.departed + self.entries.len());
                if let Some(Queued::Latest(_, unsent)) = self.entries.get_mut(position - self.departed) {
                    self.latest_bytes -= std::mem::replace(unsent, frame).weight();
                    return;
                }
                Queued::Latest(slot, frame)
            }
            Entry::Deferred(deferred) => {
                let weight = deferred.weight;
                self.deferred_bytes += weight;
                self.deferred_count += 1;
                Queued::Deferred(Some(deferred), weight)
            }
        };
        self.entries.push_back(queued);
    }

    /// The next frame, unless deferred work comes first.
    pub fn pop_frame(&mut self) -> Option<Frame> {
        if let Some(frame) = self.urgent.pop_front() {
            self.stream_bytes -= frame.weight();
            return Some(frame);
        }
        if matches!(self.entries.front()?, Queued::Deferred(..)) { None } else { self.pop() }
    }

    /// The deferred work at the front, if it is not under way. Its place stays until [`settle`](Self::settle).
    pub fn start_deferred(&mut self) -> Option<Deferred> {
        match self.entries.front_mut()? {
            Queued::Deferred(deferred, _) => deferred.take(),
            _ => None,
        }
    }

    /// Puts back what is left of the work from [`start_deferred`](Self::start_deferred).
    pub fn settle(&mut self, rest: Option<Deferred>) {
        match self.entries.front_mut() {
            Some(Queued::Deferred(place, _)) if rest.is_some() => *place = rest,
            Some(Queued::Deferred(..)) => drop(self.pop()),
            _ => {}
        }
    }

    fn pop(&mut self) -> Option<Frame> {
        let frame = match self.entries.pop_front()? {
            Queued::Stream(frame) => {
                self.stream_bytes -= frame.weight();
                Some(frame)
            }
            Queued::Latest(slot, frame) => {
                self.latest_bytes -= frame.weight();
                self.latest.remove(&slot);
                Some(frame)
            }
            Queued::Deferred(_, weight) => {
                self.deferred_bytes -= weight;
                self.deferred_count -= 1;
                None
            }
        };
        self.departed += 1;
        if self.entries.capacity() > KEPT_CAPACITY && self.is_empty() {
            *self = Self::default();
        }
        frame
    }
}
