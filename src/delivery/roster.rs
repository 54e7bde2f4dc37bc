//! What a connection subscribes to, for those who report on it.

use hypergate_channels::protocol::Subscription;
use parking_lot::Mutex;
use serde_json::{Value, json};

/// A connection may have a million subscriptions, and one of them a thousand addresses.
const MAX_LISTED: usize = 32;
const MAX_BYTES: usize = 256;

#[derive(Default)]
pub struct Roster(Mutex<Inner>);

#[derive(Default)]
struct Inner {
    count: usize,
    /// Each one's id and JSON, oldest first.
    listed: Vec<(u64, Box<str>)>,
}

impl Roster {
    /// What [`add`](Self::add) takes. Of a long subscription, only the type is kept.
    pub fn entry(subscription: &Subscription) -> Box<str> {
        if subscription.as_sent().len() <= MAX_BYTES {
            return subscription.as_sent().into();
        }
        let kind = subscription.kind();
        json!({"type": kind[..kind.floor_char_boundary(MAX_BYTES)], "truncated": true}).to_string().into()
    }

    pub fn add(&self, id: u64, entry: Box<str>) {
        let mut inner = self.0.lock();
        inner.count += 1;
        if inner.listed.len() < MAX_LISTED {
            inner.listed.push((id, entry));
        }
    }

    pub fn remove(&self, id: u64) {
        let mut inner = self.0.lock();
        inner.count = inner.count.saturating_sub(1);
        inner.listed.retain(|&(listed, _)| listed != id);
    }

    pub fn clear(&self) {
        *self.0.lock() = Inner::default();
    }

    pub fn count(&self) -> usize {
        self.0.lock().count
    }

    /// Those that came while the list had room.
    pub fn list(&self) -> Vec<Value> {
        let listed = self.0.lock().listed.clone();
        listed.iter().filter_map(|(_, json)| serde_json::from_str(json).ok()).collect()
    }
}
