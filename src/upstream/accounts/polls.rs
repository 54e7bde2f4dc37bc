use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use foldhash::HashMap;
use hypergate_channels::{Error as ChannelError, Frame, Subscriber};
use hypergate_core::update::Update;
use parking_lot::Mutex;
use serde_json::Map;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::topic::AccountTopic;
use super::watchlist::{UserWatch, Watchlist};
use crate::fairness::{FairSemaphore, Permit, Priority, Share, pick_victim};
use crate::upstream::audience::{Audience, await_verdict};
use crate::upstream::error::Error;
use crate::upstream::info::Info;
use crate::upstream::node::MAX_UNDER_WAY;
use crate::upstream::recipient::{Membership, Recipient};

/// Updates that wait to be searched for watched users. If more come, their users are left to the timer.
const MAX_WAITING_UPDATES: usize = 64;
/// A user who trades in every block is asked about no more often than this.
const MIN_GAP: Duration = Duration::from_millis(100);
/// The node's `/info` may be a little behind its files, so a touch is followed by a second look.
const SECOND_LOOK: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct AccountLimits {
    pub max_topics: usize,
    pub refresh: Duration,
    pub timeout: Duration,
}

pub struct Accounts {
    info: Arc<Info>,
    limits: AccountLimits,
    polls: Mutex<HashMap<AccountTopic, Poll>>,
    /// Whether there is any poll. The book thread reads it, and so must not wait for a lock.
    is_polling: AtomicBool,
    /// New topics and old ones each have half of the node's places. So nothing queues at the node, where priorities
    /// would not count, and neither can starve the other.
    first_turns: FairSemaphore,
    turns: FairSemaphore,
    watchlist: Watchlist,
    updates: mpsc::Sender<Update>,
}

struct Poll {
    audience: Audience,
    /// `None` before the first answer, and while the node fails.
    latest: Option<Frame>,
    _running: DropGuard,
}

impl Accounts {
    /// Call it within the runtime.
    pub fn new(info: Arc<Info>, limits: AccountLimits) -> Self {
        let (updates, mut received) = mpsc::channel(MAX_WAITING_UPDATES);
        let watchlist = Watchlist::default();
        let touched = watchlist.clone();
        tokio::spawn(async move {
            while let Some(update) = received.recv().await {
                touched.touch(&update);
            }
        });
        let [first_turns, turns] = [MAX_UNDER_WAY / 2; 2].map(FairSemaphore::new);
        Self { info, limits, polls: Mutex::default(), is_polling: false.into(), first_turns, turns, watchlist, updates }
    }

    /// Has the accounts that the update touches asked about. It never waits.
    pub fn notice(&self, update: &Update) {
        let names_users = matches!(update, Update::Fills(_) | Update::Statuses(_) | Update::Misc(_));
        if names_users && self.is_polling.load(Ordering::Relaxed) {
            let _ = self.updates.try_send(update.clone());
        }
    }

    pub fn topic_count(&self) -> usize {
        self.polls.lock().len()
    }

    /// Returns once the recipient has its acknowledgement and the current state.
    pub async fn join(
        self: &Arc<Self>,
        topic: &AccountTopic,
        recipient: Recipient,
    ) -> Result<Membership, ChannelError> {
        let subscriber = recipient.subscriber();
        let verdict = {
            let mut polls = self.polls.lock();
            if polls.len() >= self.limits.max_topics && !polls.contains_key(topic) {
                make_room(&mut polls, &recipient.outbox.share)?;
            }
            self.is_polling.store(true, Ordering::Relaxed);
            let poll = polls.entry(topic.clone()).or_insert_with(|| self.start(topic.clone()));
            let verdict = poll.audience.wait(recipient);
            poll.admit_waiting();
            verdict
        };
        let (accounts, left) = (self.clone(), topic.clone());
        let membership = Membership::new(move || accounts.leave(&left, subscriber));
        let late = ChannelError::unavailable("the node's /info did not answer in time");
        let give_up = || self.change(topic, |poll| poll.audience.reject(subscriber, &late));
        await_verdict(verdict, self.limits.timeout, give_up).await.map(|()| membership)
    }

    fn leave(&self, topic: &AccountTopic, subscriber: Subscriber) {
        let mut polls = self.polls.lock();
        let Some(poll) = polls.get_mut(topic) else { return };
        poll.audience.remove(subscriber);
        if poll.audience.is_empty() {
            polls.remove(topic);
        }
        self.is_polling.store(!polls.is_empty(), Ordering::Relaxed);
    }

    /// A poll is paid for by the one of its keys that has asked the node least.
    fn payer(&self, topic: &AccountTopic) -> Option<Arc<Share>> {
        let polls = self.polls.lock();
        polls.get(topic)?.audience.shares().min_by_key(|share| share.node_queries.load(Ordering::Relaxed)).cloned()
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
        let mut watch = self.watchlist.watch(topic.user);
        let mut priority = None;
        while let Some(share) = self.payer(&topic) {
            let turn = self.turn(&share, priority, &mut watch).await;
            let was_touched = watch.clear();
            let message = share.metered(topic.message(&self.info, &share)).await;
            let outcome = message.map(|message| Frame::text(&message.to_string()));
            drop(turn);
            let looks_again = was_touched || outcome.is_err();
            self.change(&topic, |poll| poll.take(outcome));
            priority = Some(self.rest(looks_again, &mut watch).await);
        }
    }

    /// A first query has no `priority`. An account that is touched while it waits moves to the front.
    async fn turn(&self, share: &Share, priority: Option<Priority>, watch: &mut UserWatch) -> Permit {
        let Some(priority) = priority else { return self.first_turns.acquire(share).await };
        if priority != Priority::High {
            tokio::select! {
                turn = self.turns.acquire_with(share, priority) => return turn,
                () = watch.touched_urgently() => {}
            }
        }
        self.turns.acquire_with(share, Priority::High).await
    }

    /// Waits until the account is due again, and says how urgent that is.
    async fn rest(&self, looks_again: bool, watch: &mut UserWatch) -> Priority {
        let refresh = self.limits.refresh;
        if self.info.polls_upstream() {
            // A lagging node's blocks are old news, and no cause to ask again.
            sleep(refresh.max(MIN_GAP)).await;
            watch.clear();
            return Priority::Low;
        }
        sleep(MIN_GAP).await;
        let (pause, priority) =
            if looks_again { (SECOND_LOOK.min(refresh), Priority::Normal) } else { (refresh, Priority::Low) };
        timeout(pause, watch.touched()).await.unwrap_or(priority)
    }
}

fn make_room(polls: &mut HashMap<AccountTopic, Poll>, asker: &Share) -> Result<(), ChannelError> {
    let places = polls.iter().map(|(topic, poll)| (topic, poll.audience.shares().map(|share| share.id).collect()));
    let victim = pick_victim(asker.id, places.collect()).cloned();
    let Some(poll) = victim.and_then(|topic| polls.remove(&topic)) else {
        asker.note_shortage("account subscriptions", "more are refused");
        return Err(ChannelError::unavailable("too many accounts are followed: see --max-account-topics"));
    };
    poll.audience.evict("account subscriptions");
    Ok(())
}

impl Poll {
    fn take(&mut self, outcome: Result<Frame, Error>) {
        match outcome {
            Ok(frame) if self.latest.as_ref().is_some_and(|latest| latest.payload() == frame.payload()) => {}
            Ok(frame) => {
                self.audience.members().for_each(|member| member.send_latest(0, &frame));
                self.latest = Some(frame);
                self.admit_waiting();
            }
            Err(error) => {
                if self.latest.take().is_some() {
                    tracing::warn!("cannot refresh an account: {:?}", error.to_string());
                }
                let is_invalid = matches!(error, Error::Invalid | Error::Refused(..));
                self.audience.reject_waiting(&if is_invalid {
                    ChannelError::Invalid
                } else {
                    ChannelError::unavailable(error)
                });
            }
        }
    }

    fn admit_waiting(&mut self) {
        let Some(latest) = &self.latest else { return };
        self.audience.admit_waiting(|recipient| {
            recipient.acknowledge(&Map::new());
            recipient.send_latest(0, latest);
        });
    }
}
