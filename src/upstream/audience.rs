//! Those who share one poll or one upstream subscription.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hypergate_channels::status::gap_message;
use hypergate_channels::{Error as ChannelError, Frame, Subscriber};
use hypergate_websocket::Close;
use tokio::sync::oneshot;

use super::recipient::Recipient;
use crate::fairness::{Share, ShareId};

/// Whether a recipient was admitted.
pub type Verdict = oneshot::Receiver<Result<(), ChannelError>>;

#[derive(Default)]
pub struct Audience {
    members: BTreeMap<Subscriber, Recipient>,
    /// They are not acknowledged yet, and get no messages.
    waiting: BTreeMap<Subscriber, (Recipient, oneshot::Sender<Result<(), ChannelError>>)>,
    /// The keys of both, each with how many recipients it has.
    keys: BTreeMap<ShareId, (Arc<Share>, usize)>,
}

impl Audience {
    pub fn is_empty(&self) -> bool {
        self.members.is_empty() && self.waiting.is_empty()
    }

    pub fn members(&self) -> impl Iterator<Item = &Recipient> {
        self.members.values()
    }

    pub fn shares(&self) -> impl Iterator<Item = &Arc<Share>> {
        self.keys.values().map(|(share, _)| share)
    }

    pub fn broadcast(&self, frame: &Frame) {
        self.members().for_each(|member| member.outbox.send(frame.clone()));
    }

    /// Tells the members that messages are missing, each in the way that it can be told.
    pub fn send_gap(&mut self) {
        self.close_those_who_take_no_gaps();
        if let Some(member) = self.members().next() {
            self.broadcast(&gap_message(member.subscription.kind(), None, None));
        }
    }

    pub fn close_those_who_take_no_gaps(&mut self) {
        let closed = self.members().filter(|member| !member.takes_gaps());
        let closed = closed.inspect(|member| member.outbox.close(Close::FEED_LOST)).map(Recipient::subscriber);
        Vec::from_iter(closed).into_iter().for_each(|subscriber| self.remove(subscriber));
    }

    pub fn wait(&mut self, recipient: Recipient) -> Verdict {
        let (sender, verdict) = oneshot::channel();
        self.count(&recipient.outbox.share, 1);
        self.waiting.insert(recipient.subscriber(), (recipient, sender));
        verdict
    }

    /// `greet` sends the acknowledgement and the first messages.
    pub fn admit_waiting(&mut self, mut greet: impl FnMut(&mut Recipient)) {
        while let Some((subscriber, (mut recipient, verdict))) = self.waiting.pop_first() {
            greet(&mut recipient);
            self.members.insert(subscriber, recipient);
            let _ = verdict.send(Ok(()));
        }
    }

    pub fn reject_waiting(&mut self, error: &ChannelError) {
        while let Some(&subscriber) = self.waiting.keys().next() {
            self.reject(subscriber, error);
        }
    }

    /// Does nothing to one that was admitted in the meantime.
    pub fn reject(&mut self, subscriber: Subscriber, error: &ChannelError) {
        if let Some((recipient, verdict)) = self.waiting.remove(&subscriber) {
            self.uncount(&recipient);
            let _ = verdict.send(Err(error.clone()));
        }
    }

    pub fn remove(&mut self, subscriber: Subscriber) {
        let waiting = self.waiting.remove(&subscriber).map(|(recipient, _)| recipient);
        if let Some(recipient) = self.members.remove(&subscriber).or(waiting) {
            self.uncount(&recipient);
        }
    }

    /// Their place is needed for a key that has fewer. Closing is the only way to tell them that every SDK notices.
    pub fn evict(mut self, resource: &str) {
        self.shares().for_each(|share| share.note_shortage(resource, "a connection that holds one is closed"));
        self.reject_waiting(&ChannelError::unavailable(format!("this key has more than its share of {resource}")));
        self.members().for_each(|member| member.outbox.close(Close::OVER_SHARE));
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.members.append(&mut other.members);
        self.waiting.append(&mut other.waiting);
        other.keys.values().for_each(|(share, count)| self.count(share, *count));
    }

    fn count(&mut self, share: &Arc<Share>, recipients: usize) {
        self.keys.entry(share.id).or_insert_with(|| (share.clone(), 0)).1 += recipients;
    }

    fn uncount(&mut self, recipient: &Recipient) {
        match self.keys.get_mut(&recipient.outbox.share.id) {
            Some((_, count)) if *count > 1 => *count -= 1,
            _ => drop(self.keys.remove(&recipient.outbox.share.id)),
        }
    }
}

/// Waits for the verdict. After `patience`, `give_up` must bring one about.
pub async fn await_verdict(
    mut verdict: Verdict,
    patience: Duration,
    give_up: impl FnOnce(),
) -> Result<(), ChannelError> {
    let outcome = match tokio::time::timeout(patience, &mut verdict).await {
        Ok(outcome) => outcome.ok(),
        Err(_) => {
            give_up();
            verdict.try_recv().ok()
        }
    };
    outcome.unwrap_or_else(|| Err(ChannelError::unavailable("the gateway is stopping")))
}
