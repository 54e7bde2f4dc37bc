//! One upstream subscription, and the clients that share it.

use std::time::Instant;

use serde_json::{Map, Value};

use super::link::LinkId;
use super::topic::RelayTopic;
use super::tracker::{self, Tracker};
use crate::upstream::audience::Audience;
use crate::upstream::backoff::Backoff;
use crate::upstream::kind::UpstreamKind;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// The request waits in its link.
    Unsent,
    Requested(Instant),
    Live,
}

/// A loss of messages that lasts until the feed is live again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hole {
    Untold,
    /// The members know that it has begun.
    Announced,
}

pub struct Feed {
    pub topic: RelayTopic,
    pub link: LinkId,
    pub stage: Stage,
    pub tracker: Box<dyn Tracker>,
    pub audience: Audience,
    /// The subscription as the upstream acknowledged it. `None` if it never has.
    pub echo: Option<Map<String, Value>>,
    /// It was unanswered when the upstream dropped a socket.
    pub is_suspect: bool,
    /// It counts as live only because the upstream has not objected.
    pub is_presumed: bool,
    pub hole: Option<Hole>,
    /// Paces new snapshots.
    pub resyncs: Backoff,
}

impl Feed {
    pub fn new(topic: RelayTopic, link: LinkId, upstream: UpstreamKind) -> Self {
        let (tracker, audience, resyncs) =
            (tracker::for_topic(&topic, upstream), Audience::default(), Backoff::default());
        Self {
            topic,
            link,
            stage: Stage::Unsent,
            tracker,
            audience,
            echo: None,
            is_suspect: false,
            is_presumed: false,
            hole: None,
            resyncs,
        }
    }

    /// The upstream has taken the subscription.
    pub fn go_live(&mut self, echo: Map<String, Value>) {
        (self.stage, self.echo) = (Stage::Live, Some(echo));
        (self.is_suspect, self.is_presumed) = (false, false);
        if self.hole.take().is_some() {
            self.audience.send_gap();
        }
        self.admit_waiting();
    }

    /// For an outage that drags on, which must not pass for a quiet stream.
    pub fn announce_hole(&mut self) {
        if self.hole == Some(Hole::Untold) {
            self.hole = Some(Hole::Announced);
            self.audience.send_gap();
        }
    }

    pub fn admit_waiting(&mut self) {
        let Some(echo) = self.echo.as_ref().filter(|_| self.stage == Stage::Live) else { return };
        self.audience.admit_waiting(|recipient| {
            recipient.acknowledge(echo);
            self.tracker.greet(recipient);
        });
    }

    pub fn requested_at(&self) -> Option<Instant> {
        if let Stage::Requested(when) = self.stage { Some(when) } else { None }
    }
}
