//! Streams whose first message the relay cannot make.
//!
//! A late joiner gets a subscription of its own, and so a true first message. As soon as that stream is seen to run
//! in step with the older one, the two audiences are merged and the subscription is given up.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use hypergate_channels::Frame;

use super::interface::{Desync, Tracker};
use crate::upstream::audience::Audience;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::incoming::Data;

/// What comes this soon after subscribing counts as the first messages.
const OPENING: Duration = Duration::from_secs(1);
const MAX_OPENING_BYTES: usize = 16 << 20;
const MAX_OPENING_MESSAGES: usize = 4_096;

pub struct Opaque {
    heals_on_subscribing: bool,
    /// When the first subscriber was acknowledged.
    began: Option<Instant>,
    /// The first messages, for as long as there has been no other.
    opening: Option<Vec<Frame>>,
    bytes: usize,
    /// Of the last two messages. One alone is too easily the same by chance.
    hashes: [Option<u64>; 2],
}

impl Opaque {
    pub fn new(heals_on_subscribing: bool) -> Self {
        Self { heals_on_subscribing, began: None, opening: Some(Vec::new()), bytes: 0, hashes: [None; 2] }
    }
}

impl Tracker for Opaque {
    fn take(&mut self, Data { frame, .. }: Data, audience: &Audience) -> Result<(), Desync> {
        audience.broadcast(&frame);
        self.hashes = [self.hashes[1], Some(hash(frame.payload()))];
        self.bytes = self.bytes.saturating_add(frame.payload().len());
        let is_opening = self.began.get_or_insert_with(Instant::now).elapsed() < OPENING;
        match &mut self.opening {
            Some(opening) if is_opening && self.bytes <= MAX_OPENING_BYTES && opening.len() < MAX_OPENING_MESSAGES => {
                opening.push(frame);
            }
            _ => self.opening = None,
        }
        Ok(())
    }

    fn greet(&mut self, recipient: &Recipient) {
        self.began.get_or_insert_with(Instant::now);
        self.opening.iter().flatten().for_each(|frame| recipient.outbox.send(frame.clone()));
    }

    fn survives_interruption(&mut self) -> bool {
        *self = Self::new(self.heals_on_subscribing);
        self.heals_on_subscribing
    }

    fn can_greet(&self) -> bool {
        self.opening.is_some()
    }

    fn position(&self) -> Option<u64> {
        self.hashes[0].map(|_| hash(self.hashes))
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
