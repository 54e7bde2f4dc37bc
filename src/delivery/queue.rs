//! What waits for one socket.

use std::collections::VecDeque;

use foldhash::HashMap;
use hypergate_channels::memory::{Hold, Owner};

use hypergate_channels::status::gap_message;
use hypergate_channels::{Deferred, Frame, Message};
use hypergate_core::Gap;

/// Lists that grew past this in a burst are freed once they empty.
const KEPT_CAPACITY: usize = 64;

/// Names the messages that replace each other: those of one subscription about one thing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot {
    subscription: u64,
    subject: u64,
}

pub enum Entry {
    /// Must arrive.
    Stream(Frame),
    /// A whole state, which a newer one for the same slot replaces.
    Latest(Slot, Frame),
    Deferred(Deferred),
}

impl Entry {
    pub fn new(subscription: u64, message: Message) -> Self {
        match message {
            Message::Stream(frame) => Self::Stream(frame),
            Message::Latest(subject, frame) => Self::Latest(Slot { subscription, subject }, frame),
            Message::Lazy(frame) => Self::Deferred(frame.into()),
        }
    }
}

pub fn gap_frame(Gap { stream, after, before, .. }: Gap) -> Frame {
    gap_message(stream.name(), Some(after), Some(before))
}

/// A frame, and the charge to the key for which it waits. One that is written at once needs no charge.
pub struct Held {
    pub frame: Frame,
    pub hold: Option<Hold>,
}

impl Held {
    pub fn new(frame: Frame, owner: &Owner) -> Self {
        Self { hold: Some(frame.hold(owner)), frame }
    }
}

enum Queued {
    Stream(Held),
    Latest(Slot, Held),
    /// `work` is empty while its frames are being made.
    Deferred {
        work: Option<Deferred>,
        weight: usize,
        _hold: Hold,
    },
}

#[derive(Default)]
pub struct Queue {
    urgent: VecDeque<Held>,
    entries: VecDeque<Queued>,
    /// How many entries have ever left. Taking it from a position in `latest` gives an index into `entries`.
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

    pub fn push_urgent(&mut self, frame: Frame, owner: &Owner) {
        self.stream_bytes += frame.weight();
        self.urgent.push_back(Held::new(frame, owner));
    }

    /// For a queue that is about to be dropped.
    pub fn take_urgent(&mut self) -> impl Iterator<Item = Held> {
        self.urgent.drain(..)
    }

    pub fn push(&mut self, entry: Entry, owner: &Owner) {
        let queued = match entry {
            Entry::Stream(frame) => {
                self.stream_bytes += frame.weight();
                Queued::Stream(Held::new(frame, owner))
            }
            Entry::Latest(slot, frame) => {
                self.latest_bytes += frame.weight();
                let position = *self.latest.entry(slot).or_insert(self.departed + self.entries.len());
                if let Some(Queued::Latest(_, unsent)) = self.entries.get_mut(position - self.departed) {
                    self.latest_bytes -= std::mem::replace(unsent, Held::new(frame, owner)).frame.weight();
                    return;
                }
                Queued::Latest(slot, Held::new(frame, owner))
            }
            Entry::Deferred(work) => {
                let weight = work.weight();
                self.deferred_bytes += weight;
                self.deferred_count += 1;
                Queued::Deferred { _hold: work.hold(owner), work: Some(work), weight }
            }
        };
        self.entries.push_back(queued);
    }

    /// The next frame, unless deferred work comes first.
    pub fn pop_frame(&mut self) -> Option<Held> {
        if let Some(held) = self.urgent.pop_front() {
            self.stream_bytes -= held.frame.weight();
            return Some(held);
        }
        if matches!(self.entries.front()?, Queued::Deferred { .. }) { None } else { self.pop() }
    }

    /// The deferred work at the front, if it is not under way. Its place stays until [`settle`](Self::settle).
    pub fn start_deferred(&mut self) -> Option<Deferred> {
        match self.entries.front_mut()? {
            Queued::Deferred { work, .. } => work.take(),
            _ => None,
        }
    }

    /// Puts back what is left of the work from [`start_deferred`](Self::start_deferred).
    pub fn settle(&mut self, rest: Option<Deferred>) {
        match self.entries.front_mut() {
            Some(Queued::Deferred { work, .. }) if rest.is_some() => *work = rest,
            Some(Queued::Deferred { .. }) => drop(self.pop()),
            _ => {}
        }
    }

    fn pop(&mut self) -> Option<Held> {
        let held = match self.entries.pop_front()? {
            Queued::Stream(held) => {
                self.stream_bytes -= held.frame.weight();
                Some(held)
            }
            Queued::Latest(slot, held) => {
                self.latest_bytes -= held.frame.weight();
                self.latest.remove(&slot);
                Some(held)
            }
            Queued::Deferred { weight, .. } => {
                self.deferred_bytes -= weight;
                self.deferred_count -= 1;
                None
            }
        };
        self.departed += 1;
        if self.entries.capacity() > KEPT_CAPACITY && self.is_empty() {
            *self = Self::default();
        }
        held
    }
}
