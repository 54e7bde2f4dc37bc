//! Streams of whole states.

use std::sync::OnceLock;

use foldhash::HashMap;
use hypergate_channels::Frame;
use hypergate_channels::protocol::Dialect;
use serde_json::Value;

use super::interface::{Desync, Tracker};
use crate::upstream::audience::Audience;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::incoming::Data;

/// Many times the books that mainnet lists.
const MAX_SUBJECTS: usize = 1 << 16;

pub struct States {
    /// Over several coins, each with its own state.
    is_wildcard: bool,
    /// What is added to an index to name a subject in a client's queue. It rises with each hole, so that no later
    /// state takes the place of one that waits ahead of the `feedGap`.
    first_slot: u64,
    /// Each subject's index in `latest`.
    subjects: HashMap<String, usize>,
    latest: Vec<Latest>,
}

struct Latest {
    frame: Frame,
    /// For an `l2Book`: as Hyperliquid spells it, made on first need.
    strict: Option<OnceLock<Frame>>,
}

impl States {
    pub fn new(is_wildcard: bool) -> Self {
        Self { is_wildcard, first_slot: 0, subjects: HashMap::default(), latest: Vec::new() }
    }
}

impl Tracker for States {
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Desync> {
        let Some(route) = data.route else { return Ok(()) };
        let count = self.latest.len();
        let index = *self.subjects.entry(route.subject).or_insert(count);
        let latest = Latest { frame: data.frame, strict: (route.kind == "l2Book").then(OnceLock::new) };
        audience.members().for_each(|member| latest.send(self.first_slot + index as u64, member));
        match self.latest.get_mut(index) {
            Some(earlier) => *earlier = latest,
            None if count < MAX_SUBJECTS => self.latest.push(latest),
            None => return Err(Desync("it has too many coins".into())),
        }
        Ok(())
    }

    fn greet(&mut self, recipient: &Recipient) {
        (self.first_slot..).zip(&self.latest).for_each(|(slot, latest)| latest.send(slot, recipient));
    }

    /// A new wildcard says nothing of a book that has emptied, so its subscribers would keep the old one.
    fn survives_interruption(&mut self) -> bool {
        let first_slot = self.first_slot + if self.is_wildcard { self.subjects.len() as u64 } else { 0 };
        *self = Self { first_slot, ..Self::new(self.is_wildcard) };
        !self.is_wildcard
    }
}

impl Latest {
    fn send(&self, slot: u64, to: &Recipient) {
        let strict = self.strict.as_ref().filter(|_| to.dialect == Dialect::Hyperliquid).map(|strict| {
            let respell = || without_height(self.frame.payload(), "/data");
            strict.get_or_init(|| respell().map_or_else(|| self.frame.clone(), |json| Frame::text(&json)))
        });
        to.send_latest(slot, strict.unwrap_or(&self.frame));
    }
}

/// Takes `block_height` out of the `l2Book` at this JSON pointer. `None` if it has none.
pub fn without_height(json: &[u8], pointer: &str) -> Option<String> {
    let mut message: Value = serde_json::from_slice(json).ok()?;
    message.pointer_mut(pointer)?.as_object_mut()?.shift_remove("block_height")?;
    Some(message.to_string())
}

#[derive(Default)]
pub struct Candles {
    latest: Option<Frame>,
    period: Option<u64>,
    was_interrupted: bool,
}

impl Tracker for Candles {
    /// In a new period, the end of the one before is lost.
    fn reveals_hole(&self, data: &Data) -> bool {
        self.was_interrupted && self.period.is_some() && data.period != self.period
    }

    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Desync> {
        self.was_interrupted = false;
        audience.broadcast(&data.frame);
        (self.latest, self.period) = (Some(data.frame), data.period);
        Ok(())
    }

    fn greet(&mut self, recipient: &Recipient) {
        self.latest.iter().for_each(|frame| recipient.outbox.send(frame.clone()));
    }

    fn survives_interruption(&mut self) -> bool {
        (self.latest, self.was_interrupted) = (None, true);
        true
    }
}
