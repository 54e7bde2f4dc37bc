//! Parses `misc_events` in order, the large batches on another thread: the hourly funding is tens of megabytes.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;

use hypergate_core::update::{MiscEvents, Update};
use hypergate_core::{Gap, Stream};
use hypergate_sources::Waker;

const MAX_INLINE_BYTES: usize = 128 << 10;
/// With this many waiting behind a large one, the book thread waits for it too.
const MAX_WAITING: usize = 256;

pub struct MiscReader {
    waker: Waker,
    /// The stream's events, with its gaps and its progress, which must not overtake them.
    waiting: VecDeque<Update>,
    /// Set while a thread parses the first of those. It hangs up when it is done.
    parsing: Option<Receiver<()>>,
    /// Whether the large batches too are parsed on the book thread.
    pub is_inline: bool,
}

impl MiscReader {
    pub fn new(waker: Waker) -> Self {
        Self { waker, waiting: VecDeque::new(), parsing: None, is_inline: false }
    }

    /// Gives back an update that is of another stream.
    pub fn offer(&mut self, update: Update) -> Option<Update> {
        match update {
            Update::Misc(_) | Update::Progress(Stream::Misc, _) | Update::Gap(Gap { stream: Stream::Misc, .. }) => {
                self.waiting.push_back(update);
                None
            }
            _ => Some(update),
        }
    }

    /// The next update, once it is parsed.
    pub fn pop(&mut self) -> Option<Update> {
        let Update::Misc(first) = self.waiting.front()? else { return self.waiting.pop_front() };
        if !self.is_inline && self.parsing.is_none() && first.bytes() > MAX_INLINE_BYTES {
            self.parsing = Some(self.parse_elsewhere(first.clone()));
        }
        let is_parsing = self.parsing.as_ref().is_some_and(|done| done.try_recv() == Err(TryRecvError::Empty));
        if is_parsing && self.waiting.len() < MAX_WAITING {
            return None;
        }
        self.parsing = None;
        self.waiting.pop_front()
    }

    fn parse_elsewhere(&self, events: Arc<MiscEvents>) -> Receiver<()> {
        let (sender, done) = mpsc::channel();
        let waker = self.waker.clone();
        // If there is no thread to be had, the sender is dropped, and the book thread does the parsing.
        let _ = thread::Builder::new().name("misc-events".into()).spawn(move || {
            events.parsed();
            drop(sender);
            waker.wake();
        });
        done
    }
}
