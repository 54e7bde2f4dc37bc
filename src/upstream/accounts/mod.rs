//! Subscriptions to an account's state. The node's files do not have it, so its `/info` is asked: when a block
//! touches the user, and on a slow timer. All subscribers of a topic share one poll.

mod topic;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use serde_json::Map;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};
pub use topic::AccountTopic;

use super::audience::{self, Audience};
use super::listener::{Listener, ListenerName, Membership, Rejection};
use super::{Failure, Info};
use crate::engine::EngineHandle;
use crate::fanout::Frame;

/// A user who trades in every block is asked about no more often than this.
const MIN_GAP: Duration = Duration::from_millis(100);
/// The node's `/info` may be a little behind its files, so a touch is followed by a second look.
const SECOND_LOOK: Duration = Duration::from_secs(1);
/// Polls take turns, so over the budget they all slow down alike, and a new topic's first query still gets through.
const MAX_REFRESHING: usize = 2;

#[derive(Clone, Copy)]
pub struct AccountLimits {
    pub max_topics: usize,
    pub refresh: Duration,
    pub timeout: Duration,
}

pub struct Accounts {
    info: Arc<Info>,
    engine: EngineHandle,
    limits: AccountLimits,
    polls: Mutex<HashMap<AccountTopic, Poll>>,
    turns: Semaphore,
}

struct Poll {
    audience: Audience,
    /// `None` before the first answer, and while the node fails.
    latest: Option<Frame>,
    _running: DropGuard,
}

impl Accounts {
    pub fn new(info: Arc<Info>, engine: EngineHandle, limits: AccountLimits) -> Self {
        Self { info, engine, limits, polls: Mutex::default(), turns: Semaphore::new(MAX_REFRESHING) }
    }

    pub fn topic_count(&self) -> usize {
        self.polls.lock().len()
    }

    /// Returns once the listener has its acknowledgement and the current state.
    pub async fn join(self: &Arc<Self>, topic: &AccountTopic, listener: Listener) -> Result<Membership, Rejection> {
        let name = listener.name();
        let verdict = {
            let mut polls = self.polls.lock();
            if polls.len() >= self.limits.max_topics && !polls.contains_key(topic) {
                return Err(Rejection::because("too many accounts are followed: see --max-account-topics"));
            }
            let poll = polls.entry(topic.clone()).or_insert_with(|| self.start(topic.clone()));
            let verdict = poll.audience.wait(listener);
            poll.admit_waiting();
            verdict
        };
        let (accounts, left) = (self.clone(), topic.clone());
        let membership = Membership::new(move || accounts.leave(&left, name));
        let late = Rejection::because("the node's /info did not answer in time");
        let give_up = || self.change(topic, |poll| poll.audience.reject(name, &late));
        audience::hear(verdict, self.limits.timeout, give_up).await.map(|()| membership)
    }

    fn leave(&self, topic: &AccountTopic, name: ListenerName) {
        let mut polls = self.polls.lock();
        let Some(poll) = polls.get_mut(topic) else { return };
        poll.audience.remove(name);
        if poll.audience.is_empty() {
            polls.remove(topic);
        }
    }

    fn change(&self, topic: &AccountTopic, change: impl FnOnce(&mut Poll)) {
        self.polls.lock().get_mut(topic).map(change);
    }

    fn start(self: &Arc<Self>, topic: AccountTopic) -> Poll {
        let stop = CancellationToken::new();
        tokio::spawn(stop.clone().run_until_cancelled_owned(self.clone().follow(topic)));
        Poll { audience: Audience::default(), latest: None, _running: stop.drop_guard() }
    }

    async fn follow(self: Arc<Self>, topic: AccountTopic) {
        let mut watch = self.engine.watch_user(topic.user);
        let (mut turn, mut was_touched) = (None, false);
        loop {
            let outcome = topic.message(&self.info).await.map(|message| Frame::text(&message.to_string()));
            drop(turn);
            let looks_again = was_touched || outcome.is_err();
            self.change(&topic, |poll| poll.take(outcome));
            sleep(MIN_GAP).await;
            let pause = if looks_again { SECOND_LOOK.min(self.limits.refresh) } else { self.limits.refresh };
            was_touched = timeout(pause, watch.touched()).await.is_ok();
            turn = self.turns.acquire().await.ok();
        }
    }
}

impl Poll {
    fn take(&mut self, outcome: Result<Frame, Failure>) {
        match outcome {
            Ok(frame) if self.latest.as_ref().is_some_and(|latest| latest.payload() == frame.payload()) => {}
            Ok(frame) => {
                self.audience.members().for_each(|member| member.send_latest(0, &frame));
                self.latest = Some(frame);
                self.admit_waiting();
            }
            Err(failure) => {
                if self.latest.take().is_some() {
                    tracing::warn!("cannot refresh an account: {:?}", failure.to_string());
                }
                let is_invalid = matches!(failure, Failure::Invalid | Failure::Refused(..));
                self.audience.reject_waiting(&if is_invalid {
                    Rejection::Invalid
                } else {
                    Rejection::because(failure)
                });
            }
        }
    }

    fn admit_waiting(&mut self) {
        let Some(latest) = &self.latest else { return };
        self.audience.admit_waiting(|listener| {
            listener.acknowledge(&Map::new());
            listener.send_latest(0, latest);
        });
    }
}
