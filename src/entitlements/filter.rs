//! The last step before a socket, for a key with entitlements.

use std::collections::VecDeque;
use std::sync::Arc;

use hypergate_channels::Frame;
use hypergate_channels::protocol::message_type;
use hypergate_core::Millis;
use parking_lot::Mutex;

use super::Entitlements;
use super::answers::prune_past;
use super::prune::Pruned;
use super::rules::Coins;

/// These answer a request that was checked, or hold no market data.
const REPLIES: [&str; 5] = ["subscriptionResponse", "post", "pong", "error", "feedGap"];
const MAX_RECENT_FRAMES: usize = 16;
const MAX_RECENT_BYTES: usize = 1 << 20;

/// One connection's filter.
pub struct Filter {
    entitlements: Arc<Entitlements>,
    /// As of when the connection opened, so that a resume which was granted loses nothing on its way.
    horizon: Option<Millis>,
    recent: Arc<RecentFrames>,
}

/// The last frames that were rewritten for a key, each after its original. Its connections share them.
#[derive(Default)]
pub struct RecentFrames(Mutex<VecDeque<(Frame, Frame)>>);

impl Filter {
    /// `now` is the chain's time.
    pub fn new(entitlements: Arc<Entitlements>, now: Millis) -> Self {
        let mut shared = entitlements.recent.lock();
        let recent = shared.upgrade().unwrap_or_default();
        *shared = Arc::downgrade(&recent);
        drop(shared);
        Self { horizon: entitlements.horizon(now), entitlements, recent }
    }

    /// What the client may have of a frame. That is the same frame if nothing is cut.
    pub fn apply(&self, frame: Frame) -> Option<Frame> {
        let kind = str::from_utf8(message_type(frame.payload())).ok()?;
        let is_control = frame.payload().is_empty();
        if is_control || REPLIES.contains(&kind) {
            return Some(frame);
        }
        let Some(rule) = self.entitlements.check_type(kind).ok()? else { return Some(frame) };
        // Nothing marks the first message of `trades`.
        let may_show_past = kind == "trades" || is_snapshot(frame.payload());
        let past = rule.time.zip(self.horizon).filter(|_| may_show_past);
        let frame = self.cut_coins(frame, rule.coins)?;
        let Some((time, horizon)) = past else { return Some(frame) };
        match prune_past(str::from_utf8(frame.payload()).ok()?, time, horizon) {
            Pruned::Unchanged => Some(frame),
            Pruned::Changed(text) => Some(Frame::text(&text)),
            Pruned::Emptied(text) => is_snapshot(text.as_bytes()).then(|| Frame::text(&text)),
            Pruned::Barred => None,
        }
    }

    fn cut_coins(&self, frame: Frame, coins: Coins) -> Option<Frame> {
        if self.entitlements.coins.is_none() || matches!(coins, Coins::Absent | Coins::Named(_)) {
            return Some(frame);
        }
        if let Some(rewritten) = self.recent.find(&frame) {
            return Some(rewritten);
        }
        let text = match self.entitlements.prune_coins(str::from_utf8(frame.payload()).ok()?, coins, true) {
            Pruned::Unchanged => return Some(frame),
            Pruned::Changed(text) => text,
            Pruned::Emptied(text) if coins == Coins::State || is_needed_empty(&text) => text,
            Pruned::Emptied(_) | Pruned::Barred => return None,
        };
        let rewritten = Frame::text(&text);
        self.recent.remember(frame, rewritten.clone());
        Some(rewritten)
    }
}

/// Whether it is the first message of a history.
fn is_snapshot(json: &[u8]) -> bool {
    let mark = br#""isSnapshot":"#;
    let value = memchr::memmem::find(json, mark).and_then(|at| json.get(at + mark.len()..));
    value.is_some_and(|value| value.trim_ascii_start().starts_with(b"true"))
}

/// A client waits for a first message, and for the last of a block's `userEvents`, which has its height. The oids that
/// `queuePosition` removes have no coin, so they may be the key's.
fn is_needed_empty(json: &str) -> bool {
    is_snapshot(json.as_bytes())
        || match message_type(json.as_bytes()) {
            b"userEvents" => json.contains(r#""block_height":"#) && !json.contains(r#""more":true"#),
            b"queuePosition" => !json.contains(r#""removed":[]"#),
            _ => false,
        }
}

impl RecentFrames {
    /// An original is kept alive here, so no other frame can have its address.
    fn find(&self, frame: &Frame) -> Option<Frame> {
        let frames = self.0.lock();
        let found = frames.iter().find(|(original, _)| std::ptr::eq(original.payload(), frame.payload()));
        found.map(|(_, rewritten)| rewritten.clone())
    }

    fn remember(&self, original: Frame, rewritten: Frame) {
        let mut frames = self.0.lock();
        frames.push_front((original, rewritten));
        frames.truncate(MAX_RECENT_FRAMES);
        let mut bytes = 0;
        frames.retain(|(original, rewritten)| {
            bytes += original.weight() + rewritten.weight();
            bytes <= MAX_RECENT_BYTES
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_of_one_key_share_their_frames() {
        let entitlements = Arc::new(Entitlements::new(None, Some(vec!["BTC".into()]), None).unwrap());
        let filters = [(); 2].map(|()| Filter::new(entitlements.clone(), 0));

        let book = Frame::text(r#"{"channel":"l2Book","data":{"coin":"BTC"}}"#);
        assert!(std::ptr::eq(filters[0].apply(book.clone()).unwrap().payload(), book.payload()));

        let mids = Frame::text(r#"{"channel":"allMids","data":{"mids":{"ETH":"1.0","BTC":"2.0"}}}"#);
        let [first, second] = filters.each_ref().map(|filter| filter.apply(mids.clone()).unwrap());
        assert_eq!(first.payload(), br#"{"channel":"allMids","data":{"mids":{"BTC":"2.0"}}}"#);
        assert!(std::ptr::eq(first.payload(), second.payload()));

        let places = |removed: &str| {
            let data = format!(r#"{{"removed":[{removed}],"orders":[{{"coin":"ETH"}}]}}"#);
            filters[0].apply(Frame::text(&format!(r#"{{"channel":"queuePosition","data":{data}}}"#)))
        };
        assert!(places("").is_none() && places("5").is_some());
        assert!(filters[0].apply(Frame::text(r#"{"channel":"novelty","data":{"ETH":1}}"#)).is_none());
    }
}
