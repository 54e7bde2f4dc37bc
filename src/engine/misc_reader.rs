//! Reads `misc_events` in order, the large batches on another thread: the hourly funding is tens of megabytes.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;

use bytes::Bytes;

use crate::events::Misc;
use crate::source::Doorbell;

const MAX_INLINE_BYTES: usize = 128 << 10;
/// With this many waiting behind a large one, the engine waits for it too.
const MAX_WAITING: usize = 256;

pub struct MiscReader {
    doorbell: Doorbell,
    under_way: Option<Receiver<Misc>>,
    waiting: VecDeque<Bytes>,
}

impl MiscReader {
    pub fn new(doorbell: Doorbell) -> Self {
        Self { doorbell, under_way: None, waiting: VecDeque::new() }
    }

    pub fn push(&mut self, events: Bytes) {
        self.waiting.push_back(events);
    }

    pub fn pop(&mut self) -> Option<Misc> {
        if let Some(result) = &self.under_way {
            let misc = match result.try_recv() {
                Err(TryRecvError::Empty) if self.waiting.len() < MAX_WAITING => return None,
                Err(_) => result.recv().ok(),
                Ok(misc) => Some(misc),
            };
            self.under_way = None;
            return misc;
        }
        let events = self.waiting.pop_front()?;
        if events.len() > MAX_INLINE_BYTES {
            let ((sender, receiver), doorbell, events) = (mpsc::sync_channel(1), self.doorbell.clone(), events.clone());
            let read = move || {
                let _ = sender.send(Misc::parse(&events));
                doorbell.ring();
            };
            if thread::Builder::new().name("misc-events".into()).spawn(read).is_ok() {
                self.under_way = Some(receiver);
                return None;
            }
        }
        Some(Misc::parse(&events))
    }
}
