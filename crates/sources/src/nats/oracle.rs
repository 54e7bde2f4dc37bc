//! The oracle stream, which goes beside the log and is not stored. The next price mends the loss of one. No I/O.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use hypergate_core::{Batch, Cause, Gap, Height, Item, Micros, Millis, Stamp, Stream, events};
use serde::{Deserialize, Serialize};

use super::message::{VERSION, take_versioned_line, with_line};

/// While no block comes, a publisher says this often that its node writes the stream.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// After this long with no message, no publisher's node does.
const ABSENCE: Duration = Duration::from_secs(30);
/// Those that wait for their blocks.
pub const MAX_WAITING: usize = 512;

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    after: Height,
    height: Height,
    time: Millis,
    node_time: Micros,
}

/// One batch, which may be empty.
pub struct OracleMessage {
    /// The blocks between this one and the batch's have no events.
    after: Height,
    batch: Batch,
}

impl OracleMessage {
    pub fn encode(&self) -> Option<Bytes> {
        let Stamp { height, time, node_time } = self.batch.stamp;
        let header = Header { version: VERSION, after: self.after, height, time, node_time };
        with_line(&header, &self.batch.events).ok().map(Bytes::from)
    }

    pub fn decode(mut payload: Bytes) -> Option<Self> {
        let Header { after, height, time, node_time, .. } = take_versioned_line(&mut payload).ok()?;
        let batch = Batch { stream: Stream::Oracle, stamp: Stamp { height, time, node_time }, events: payload };
        (after <= height).then_some(Self { after, batch })
    }

    pub fn has_events(&self) -> bool {
        !events::is_empty(&self.batch.events)
    }
}

/// A publisher's end.
#[derive(Default)]
pub struct OracleSender {
    /// The last block that had events, or may have had.
    after: Option<Height>,
    /// The last message's block, and when it went.
    last: Option<(Stamp, Instant)>,
}

impl OracleSender {
    pub fn send(&mut self, batch: Batch, now: Instant) -> OracleMessage {
        let stamp = batch.stamp;
        let after = self.after.get_or_insert(stamp.height.saturating_sub(1));
        let message = OracleMessage { after: stamp.height.min(*after), batch };
        if message.has_events() {
            *after = stamp.height.max(*after);
        }
        self.last = Some((stamp, now));
        message
    }

    pub fn note_gap(&mut self, gap: Gap) {
        self.after = self.after.max(Some(gap.last()));
    }

    pub fn heartbeat(&mut self, now: Instant) -> Option<OracleMessage> {
        let (stamp, _) = self.last.filter(|&(_, sent_at)| now - sent_at >= HEARTBEAT)?;
        Some(self.send(Batch::empty(Stream::Oracle, stamp), now))
    }
}

/// A gateway's end, which may hear several publishers.
#[derive(Default)]
pub struct OracleReceiver {
    waiting: VecDeque<OracleMessage>,
    /// The last block that was given, or reported lost.
    through: Option<Height>,
    /// The last batch given that had events.
    last_events: Option<Batch>,
    heard_at: Option<Instant>,
}

impl OracleReceiver {
    pub fn push(&mut self, message: OracleMessage, now: Instant) {
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(message);
        self.heard_at = Some(now);
    }

    /// Whether any publisher had the stream at the last [`pop`](Self::pop).
    pub fn is_written(&self) -> bool {
        self.heard_at.is_some()
    }

    /// The next news of the blocks up to `reached`.
    pub fn pop(&mut self, reached: Height, now: Instant) -> Option<Item> {
        self.heard_at.take_if(|heard_at| now - *heard_at > ABSENCE);
        loop {
            let at = self.waiting.iter().position(|message| message.batch.stamp.height <= reached)?;
            let after = self.waiting[at].after;
            if let Some(through) = self.through.filter(|&through| through < after) {
                self.through = Some(after);
                let cause = Cause::Other("they were lost on their way through NATS");
                return Some(Item::Gap(Gap { stream: Stream::Oracle, after: through, before: after + 1, cause }));
            }
            let message = self.waiting.remove(at)?;
            if self.is_news(&message) {
                self.through = self.through.max(Some(message.batch.stamp.height));
                if message.has_events() {
                    self.last_events = Some(message.batch.clone());
                }
                return Some(Item::Batch(message.batch));
            }
        }
    }

    fn is_news(&self, message: &OracleMessage) -> bool {
        let Batch { stamp, events, .. } = &message.batch;
        if !message.has_events() {
            return self.through < Some(stamp.height);
        }
        // In `streaming`, a block's events can come in more than one batch.
        self.last_events.as_ref().is_none_or(|last| {
            last.stamp.height < stamp.height || last.stamp.height == stamp.height && last.events != *events
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Block 12 and block 14 have events.
    fn messages(now: Instant) -> Vec<Bytes> {
        let mut sender = OracleSender::default();
        let mut send = |height: Height| {
            let events = if matches!(height, 12 | 14) { "[1]}\n" } else { "[]}\n" };
            let batch = Batch { stream: Stream::Oracle, stamp: Stamp::new(height, 1), events: events.into() };
            sender.send(batch, now).encode().unwrap()
        };
        (11..=15).map(&mut send).collect()
    }

    /// Takes the messages of these blocks, and gives what comes of them up to block `reached`.
    fn hear(heights: &[usize], reached: Height) -> Vec<String> {
        let (mut receiver, now) = (OracleReceiver::default(), Instant::now());
        for height in heights {
            receiver.push(OracleMessage::decode(messages(now)[height - 11].clone()).unwrap(), now);
        }
        let gist = |item| match item {
            Item::Batch(batch) => batch.stamp.height.to_string(),
            Item::Gap(gap) => format!("gap {} {}", gap.after, gap.before),
        };
        std::iter::from_fn(|| receiver.pop(reached, now)).map(gist).collect()
    }

    #[test]
    fn each_batch_comes_once_and_never_ahead_of_its_block() {
        assert_eq!(hear(&[11, 12, 11, 12, 13, 14, 12, 13, 15, 14], 14), ["11", "12", "13", "14"]);
    }

    #[test]
    fn only_a_lost_batch_that_had_events_is_a_gap() {
        assert_eq!(hear(&[11, 12, 14, 15], 15), ["11", "12", "14", "15"]);
        assert_eq!(hear(&[11, 12, 13, 15], 15), ["11", "12", "13", "gap 13 15", "15"]);
    }

    #[test]
    fn the_stream_counts_as_written_for_as_long_as_a_publisher_says_so() {
        let (mut sender, mut receiver, now) = (OracleSender::default(), OracleReceiver::default(), Instant::now());
        assert!(sender.heartbeat(now).is_none());
        sender.send(Batch::empty(Stream::Oracle, Stamp::new(11, 1)), now);
        assert!(sender.heartbeat(now).is_none() && !receiver.is_written());
        receiver.push(sender.heartbeat(now + HEARTBEAT).unwrap(), now);
        assert!(receiver.is_written());
        receiver.pop(0, now + 2 * ABSENCE);
        assert!(!receiver.is_written());
    }
}
