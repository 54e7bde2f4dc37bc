//! Streams that start with their latest items: `trades`, and a user's fills and other histories.

use std::collections::VecDeque;

use foldhash::HashSet;
use hypergate_channels::Frame;
use serde_json::{Value, json};

use super::interface::{Desync, Tracker};
use crate::upstream::audience::Audience;
use crate::upstream::recipient::Recipient;
use crate::upstream::relay::incoming::Data;

/// What Hyperliquid sends first of `trades`. A first message with fewer items is taken to hold all that there are.
const USUAL_COUNT: usize = 30;
const MAX_USER_ITEMS: usize = 2_000;
const MAX_BYTES: usize = 4 << 20;

pub struct History {
    /// Where `data` has its items. `None` if it is the list itself.
    key: Option<&'static str>,
    /// The first message without its items, once there was one.
    first: Option<Value>,
    /// As JSON, oldest first.
    items: VecDeque<String>,
    bytes: usize,
    /// For late joiners, until the next message.
    greeting: Option<Frame>,
    was_interrupted: bool,
    /// Whether `items` span a hole, and so make no true first message.
    has_hole: bool,
}

/// One message of the stream.
struct Parts {
    /// Without its items.
    message: Value,
    items: Vec<String>,
    /// Whether it is, or for all we can tell may be, the latest items and not new ones.
    may_be_first: bool,
}

impl History {
    pub fn new(key: Option<&'static str>) -> Self {
        Self {
            key,
            first: None,
            items: VecDeque::new(),
            bytes: 0,
            greeting: None,
            was_interrupted: false,
            has_hole: false,
        }
    }

    fn list<'a>(&self, message: &'a mut Value) -> Option<&'a mut Vec<Value>> {
        let data = message.get_mut("data")?;
        if let Some(key) = self.key { data.get_mut(key)?.as_array_mut() } else { data.as_array_mut() }
    }

    fn read(&self, data: &Data) -> Parts {
        let mut message = serde_json::from_slice(data.frame.payload()).unwrap_or(json!({}));
        let items = self.list(&mut message).map(|list| Vec::from_iter(list.drain(..).map(|item| item.to_string())));
        let may_be_first = items.is_some() && (self.key.is_none() || message["data"]["isSnapshot"] == true);
        Parts { message, items: items.unwrap_or_default(), may_be_first }
    }

    /// A message like the first, with these items.
    fn message<'a>(&self, items: impl Iterator<Item = &'a String>, is_first: bool) -> Option<Frame> {
        let mut message = self.first.clone()?;
        *self.list(&mut message)? = items.filter_map(|item| serde_json::from_str(item).ok()).collect();
        if let Some(data) = message["data"].as_object_mut().filter(|_| !is_first) {
            data.shift_remove("isSnapshot");
        }
        Some(Frame::text(&message.to_string()))
    }

    /// The part of a new first message that came after all that we have. `None` if it does not reach back that far.
    fn missed<'a>(&self, latest: &'a [String]) -> Option<&'a [String]> {
        let Some(last) = self.items.back() else { return Some(latest).filter(|all| all.len() < USUAL_COUNT) };
        let (known, missed) = latest.split_at(latest.iter().position(|item| item == last)? + 1);
        self.items.range(self.items.len().checked_sub(known.len())?..).eq(known).then_some(missed)
    }

    /// The part of a first message that surely was not sent before, though it does not join up with what was.
    fn surely_new<'a>(&self, latest: &'a [String]) -> Vec<&'a String> {
        let known: HashSet<_> = self.items.iter().collect();
        let start = latest.iter().rposition(|item| known.contains(item)).map_or(0, |last| last + 1);
        // A first message may spell an item otherwise than the live one did.
        let newest = self.items.iter().filter_map(|item| time_of(item)).max();
        let is_later = |item: &&String| time_of(item).zip(newest).is_none_or(|(time, newest)| time > newest);
        latest[start..].iter().filter(is_later).collect()
    }

    /// Sends what a new first message adds, as live items.
    fn catch_up(&mut self, Parts { message, items: latest, .. }: Parts, audience: &Audience) {
        let missed = self.missed(&latest);
        let new = match missed {
            Some(missed) => Vec::from_iter(missed),
            None => self.surely_new(&latest),
        };
        self.first = Some(message);
        if let Some(frame) = self.message(new.iter().copied(), false).filter(|_| !new.is_empty()) {
            audience.broadcast(&frame);
        }
        match missed {
            Some(missed) => self.keep(missed),
            None => self.start_from(self.first.clone(), &latest),
        }
    }

    fn start_from(&mut self, first: Option<Value>, items: &[String]) {
        *self = Self { first, ..Self::new(self.key) };
        self.keep(items);
    }

    fn keep(&mut self, items: &[String]) {
        self.bytes += items.iter().map(String::len).sum::<usize>();
        self.items.extend(items.iter().cloned());
        let max_items = if self.key.is_some() { MAX_USER_ITEMS } else { USUAL_COUNT };
        while self.items.len() > max_items || self.bytes > MAX_BYTES {
            self.bytes -= self.items.pop_front().map_or(0, |item| item.len());
        }
        self.greeting = None;
    }
}

fn time_of(item: &str) -> Option<u64> {
    let item: Value = serde_json::from_str(item).ok()?;
    ["/time", "/statusTimestamp", "/fill/time"].into_iter().find_map(|pointer| item.pointer(pointer)?.as_u64())
}

impl Tracker for History {
    /// With no first message, the hole was known from the start.
    fn reveals_hole(&self, data: &Data) -> bool {
        let mends = |Parts { items, may_be_first, .. }| may_be_first && self.missed(&items).is_some();
        self.was_interrupted && self.first.is_some() && !mends(self.read(data))
    }

    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Desync> {
        let (parts, was_interrupted) = (self.read(&data), std::mem::take(&mut self.was_interrupted));
        let has_sent_any = self.first.is_some() || !self.items.is_empty();
        if was_interrupted && has_sent_any && parts.may_be_first {
            self.catch_up(parts, audience);
            return Ok(());
        }
        audience.broadcast(&data.frame);
        if parts.may_be_first && (self.key.is_some() || self.first.is_none()) {
            self.start_from(Some(parts.message), &parts.items);
        } else {
            self.has_hole |= was_interrupted && self.first.is_some();
            self.keep(&parts.items);
        }
        Ok(())
    }

    fn can_greet(&self) -> bool {
        !self.has_hole
    }

    fn greet(&mut self, recipient: &Recipient) {
        if self.key.is_none() && self.items.is_empty() {
            return;
        }
        self.greeting = self.greeting.take().or_else(|| self.message(self.items.iter(), true));
        self.greeting.iter().for_each(|frame| recipient.outbox.send(frame.clone()));
    }

    /// An upstream that sent no first message will not send one next time.
    fn survives_interruption(&mut self) -> bool {
        if self.key.is_none() {
            // Unless it is for want of any trade.
            self.first.get_or_insert_with(|| json!({"channel": "trades", "data": []}));
        }
        self.was_interrupted = true;
        self.first.is_some()
    }
}
