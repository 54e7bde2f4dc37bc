//! Streams that start with their latest items: `trades`, and a user's fills and other histories.

use std::collections::VecDeque;

use hypergate_channels::Frame;
use serde_json::{Value, json};

use super::interface::{Break, Tracker, broadcast};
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
}

impl History {
    pub fn new(key: Option<&'static str>) -> Self {
        Self { key, first: None, items: VecDeque::new(), bytes: 0, greeting: None, was_interrupted: false }
    }

    fn list<'a>(&self, message: &'a mut Value) -> Option<&'a mut Vec<Value>> {
        let data = message.get_mut("data")?;
        if let Some(key) = self.key { data.get_mut(key)?.as_array_mut() } else { data.as_array_mut() }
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

impl Tracker for History {
    fn take(&mut self, data: Data, audience: &Audience) -> Result<(), Break> {
        let mut message = serde_json::from_slice(data.frame.payload()).unwrap_or(json!({}));
        let items = self.list(&mut message).map(|list| Vec::from_iter(list.drain(..).map(|item| item.to_string())));
        let is_snapshot = message["data"]["isSnapshot"] == true;
        if std::mem::take(&mut self.was_interrupted) {
            let latest = items.filter(|_| is_snapshot || self.key.is_none()).ok_or(Break::Hole)?;
            let missed = self.missed(&latest).ok_or(Break::Hole)?;
            if let Some(frame) = self.message(missed.iter(), false).filter(|_| !missed.is_empty()) {
                broadcast(&frame, audience);
            }
            self.keep(missed);
            return Ok(());
        }
        broadcast(&data.frame, audience);
        if is_snapshot || self.key.is_none() && self.first.is_none() {
            *self = Self { first: Some(message), ..Self::new(self.key) };
        }
        self.keep(&items.unwrap_or_default());
        Ok(())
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
