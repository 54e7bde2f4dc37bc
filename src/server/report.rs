//! What connections have used, for the metrics. It is read from their outboxes on demand, so sending a frame costs nothing more.

use std::collections::BTreeMap;

use hypergate_websocket::Close;

use crate::delivery::Outbox;

#[derive(Clone, Default)]
pub struct Report {
    pub by_key_name: BTreeMap<String, KeyTotals>,
    pub closes: BTreeMap<u16, u64>,
}

#[derive(Clone, Default)]
pub struct KeyTotals {
    pub connections: u64,
    pub subscriptions: u64,
    pub bytes: u64,
    pub slow_readers: u64,
}

impl Report {
    pub fn add_open(&mut self, key_name: &str, outbox: &Outbox) {
        let totals = self.add_totals(key_name, outbox);
        totals.connections += 1;
        totals.subscriptions += outbox.roster.count() as u64;
    }

    /// Adds what still counts after the connection has ended.
    pub fn add_totals(&mut self, key_name: &str, outbox: &Outbox) -> &mut KeyTotals {
        let close = outbox.close_reason();
        if let Some(close) = close {
            *self.closes.entry(close.code).or_default() += 1;
        }
        let totals = self.by_key_name.entry(key_name.into()).or_default();
        totals.bytes += outbox.bytes_written();
        totals.slow_readers += u64::from(matches!(close, Some(Close::SLOW_READER | Close::OUT_OF_MEMORY)));
        totals
    }
}
