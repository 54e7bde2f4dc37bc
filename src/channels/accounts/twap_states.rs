//! `twapStates`: a user's running TWAP orders on one dex.

use std::collections::{BTreeMap, VecDeque};

use serde_json::{Value, json};

use super::aggregate::{number, spell};
use super::histories::TwapHistory;
use super::recorded::Kind;
use crate::channels::coins::Dex;
use crate::channels::watchers::Watchers;
use crate::channels::{Channel, Context, Event, Joiner};
use crate::domain::{Address, Coin, Stamp, Stream};
use crate::events::Fill;
use crate::fanout::{Frame, Subscriber};
use crate::protocol::{Dialect, Invalid, Subscription};

const MAX_RUNNING: usize = 50_000;
const MAX_ENDED: usize = 1_024;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    user: Address,
    dex: Dex,
}

struct Twap {
    state: Value,
    /// Whether we saw every slice since `state`, and so can add them up.
    is_followed: bool,
}

#[derive(Default)]
pub struct TwapStates {
    watchers: Watchers<Topic>,
    running: BTreeMap<(Address, u64), Twap>,
    /// So that an upstream that lags cannot bring one back.
    ended: VecDeque<u64>,
}

impl Channel for TwapStates {
    type Topic = Topic;
    const TYPE: &str = "twapStates";
    const NEEDS: Option<Stream> = Some(Stream::Twaps);

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Topic, Invalid> {
        Ok(Topic { user: subscription.address("user")?, dex: Dex(subscription.or_default("dex", "")?) })
    }

    fn history_request(topic: &Topic, now: Stamp) -> Option<Value> {
        Some(TwapHistory::request(topic.user, now.time))
    }

    fn check(&self, topic: &Topic, cx: &Context) -> Result<(), Invalid> {
        topic.dex.check(cx)
    }

    fn join(&mut self, topic: &Topic, Joiner { who, past, .. }: Joiner<Topic>, cx: &mut Context) {
        let before = self.running.len();
        self.learn(topic.user, past.history.unwrap_or_default());
        if self.running.len() > before {
            self.announce(topic.user, cx);
        }
        self.watchers.add(topic, &[topic.user], who);
        cx.out.send_latest(who, 0u32, &self.message(topic));
    }

    fn leave(&mut self, topic: &Topic, who: Subscriber, _: &Context) {
        self.watchers.remove(topic, &[topic.user], who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let mut changed = Vec::new();
        match event {
            Event::Twaps(twaps) => {
                for twap in *twaps {
                    if is_running(&twap.status) {
                        self.start(twap.user, twap.id, Twap { state: twap.state.clone(), is_followed: true });
                    } else {
                        self.running.remove(&(twap.user, twap.id));
                        self.ended.truncate(MAX_ENDED);
                        self.ended.push_front(twap.id);
                    }
                    changed.push(twap.user);
                }
            }
            Event::Fills(batch) => changed.extend(batch.fills.iter().filter_map(|fill| self.add_slice(fill))),
            _ => return,
        }
        changed.sort_unstable();
        changed.dedup();
        changed.into_iter().for_each(|user| self.announce(user, cx));
    }
}

impl TwapStates {
    fn start(&mut self, user: Address, id: u64, twap: Twap) {
        if self.running.len() >= MAX_RUNNING {
            // Its end must have been missed.
            let oldest = self.running.keys().copied().min_by_key(|&(_, id)| id);
            oldest.map(|oldest| self.running.remove(&oldest));
        }
        self.running.insert((user, id), twap);
    }

    /// Takes from the upstream's history those that began before our start and still run.
    fn learn(&mut self, user: Address, mut history: Vec<Value>) {
        history.sort_by_key(|entry| (entry["time"].as_u64(), !is_running(&entry["status"])));
        let latest: BTreeMap<u64, Value> =
            history.into_iter().filter_map(|entry| Some((entry["twapId"].as_u64()?, entry))).collect();
        for (id, mut entry) in latest {
            if is_running(&entry["status"]) && !self.ended.contains(&id) && !self.running.contains_key(&(user, id)) {
                self.start(user, id, Twap { state: entry["state"].take(), is_followed: false });
            }
        }
    }

    fn add_slice(&mut self, fill: &Fill) -> Option<Address> {
        let twap = self.running.get_mut(&(fill.user, fill.twap_id?)).filter(|twap| twap.is_followed)?;
        let [px, sz] = [fill.px, fill.sz].map(|value| number(&value.to_string().into()));
        for (key, amount) in [("executedSz", sz?), ("executedNtl", px?.checked_mul(sz?)?)] {
            let total = twap.state.get_mut(key)?;
            *total = spell(number(total)?.checked_add(amount)?);
        }
        Some(fill.user)
    }

    fn announce(&self, user: Address, cx: &mut Context) {
        for group in self.watchers.of(user) {
            let frame = self.message(&group.topic);
            group.subscribers.iter().for_each(|&who| cx.out.send_latest(who, 0u32, &frame));
        }
    }

    fn message(&self, Topic { user, dex }: &Topic) -> Frame {
        let all = self.running.range((*user, 0)..=(*user, u64::MAX)).map(|(&(_, id), twap)| (id, &twap.state));
        let states: Vec<_> =
            all.filter(|(_, state)| dex.has(&Coin::named(state["coin"].as_str().unwrap_or_default()))).collect();
        Frame::text(
            &json!({"channel": "twapStates", "data": {"dex": dex.0, "user": user, "states": states}}).to_string(),
        )
    }
}

fn is_running(status: &Value) -> bool {
    matches!(status["status"].as_str(), Some("activated" | "waitingForTrigger"))
}
