//! A pure relay's `feedStatus`. It tells of our own socket, so the upstream's is never asked for.

use std::time::SystemTime;

use hypergate_channels::Frame;
use hypergate_channels::status::{FeedStatus, State};
use serde_json::Map;

use super::table::Table;
use crate::upstream::recipient::Recipient;

impl Table {
    pub fn unready_reason(&self) -> Option<String> {
        let (_, cause) = self.links.get(&self.anchor?)?.down.as_ref()?;
        Some(format!("the upstream cannot be reached: {cause}"))
    }

    pub fn join_status(&mut self, recipient: Recipient) {
        let status = self.status();
        drop(self.status_audience.wait(recipient));
        self.status_audience.admit_waiting(|recipient| {
            recipient.acknowledge(&Map::new());
            recipient.outbox.send(status.clone());
        });
    }

    pub fn send_status(&self) {
        self.status_audience.broadcast(&self.status());
    }

    fn status(&self) -> Frame {
        let reason = self.unready_reason();
        let state = if reason.is_some() { State::Recovering } else { State::Live };
        FeedStatus { state, reason, ..FeedStatus::default() }.message(None, SystemTime::now())
    }
}
