//! `feedStatus` and `feedGap`: whether the feed is whole, and what it lost.

use std::time::{Duration, SystemTime};

use hypergate_core::{ByStream, Coin, Height, Micros, Millis, Stamp, Stream};
use serde_json::{Value, json};

use crate::message::Frame;
use crate::publication::Kind;

/// How often a status that has not changed is sent again.
pub const STATUS_INTERVAL: Duration = Duration::from_secs(1);

/// A handshake header that asks for [`OnGap::Close`]. A relay sends it, so that an upstream hypergate's gaps reach it.
pub const CLOSE_ON_GAP: &str = "hypergate-close-on-gap";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    Live,
    Degraded,
    #[default]
    Recovering,
    Stalled,
}

/// What becomes of a connection when one of its subscriptions loses events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnGap {
    /// It stays open
    #[default]
    Keep,
    /// It is closed with 4005
    Close,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FeedStatus {
    pub state: State,
    pub stale: Vec<Coin>,
    pub stalled: Vec<Stream>,
    pub reason: Option<String>,
    pub history_from: Option<Millis>,
    /// For each stream that the node writes, the last block of which all was published.
    pub through: ByStream<Option<Stamp>>,
}

impl FeedStatus {
    /// Whether subscribers should hear of the difference at once.
    pub fn differs(&self, other: &Self) -> bool {
        (self.state, &self.stale, &self.stalled) != (other.state, &other.stale, &other.stalled)
    }

    /// The last block of which all these kinds were published. With no kinds, it is the last block.
    pub fn published_through(&self, kinds: impl IntoIterator<Item = Kind>) -> Option<Stamp> {
        let of_kind = |kind: Kind| lowest(kind.streams().iter().filter_map(|&stream| self.through[stream]));
        lowest(kinds.into_iter().filter_map(of_kind)).or(self.through[Stream::Statuses])
    }

    /// For a connection that has been sent everything up to `sent`, at the time `now`.
    pub fn message(&self, sent: Option<Stamp>, now: SystemTime) -> Frame {
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros() as Micros;
        let state = match self.state {
            State::Live => "live",
            State::Degraded => "degraded",
            State::Recovering => "recovering",
            State::Stalled => "stalled",
        };
        let known = |read: fn(Stamp) -> u64| sent.map(read).filter(|&time| time > 0);
        let data = json!({
            "state": state,
            "block_height": sent.map(|stamp| stamp.height),
            "time": known(|stamp| stamp.time),
            "node_time": known(|stamp| stamp.node_time).map(millis),
            "sent_time": millis(now),
            "stale": Value::from_iter(self.stale.iter().map(Coin::name)),
            "stalled": Value::from_iter(self.stalled.iter().map(|stream| stream.name())),
            "history_from": self.history_from,
            "reason": self.reason,
        });
        Frame::text(&json!({"channel": "feedStatus", "data": data}).to_string())
    }
}

/// Heights that are not known are `None`.
pub fn gap_message(stream: &str, after: Option<Height>, before: Option<Height>) -> Frame {
    let data = json!({"stream": stream, "after": after, "before": before});
    Frame::text(&json!({"channel": "feedGap", "data": data}).to_string())
}

pub fn lowest(stamps: impl IntoIterator<Item = Stamp>) -> Option<Stamp> {
    stamps.into_iter().min_by_key(|stamp| stamp.height)
}

pub(crate) fn millis(time: Micros) -> f64 {
    time as f64 / 1_000.0
}
