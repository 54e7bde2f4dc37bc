//! Every running TWAP order, with its progress.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use hypergate_core::events::{Fill, TwapStatus};
use hypergate_core::update::{self, Fills};
use hypergate_core::{Address, Decimal, Height};
use serde_json::Value;

use crate::aggregate::{number, spell};
use crate::publication::RunningTwaps;

const MAX_RUNNING: usize = 50_000;
const MAX_ENDED: usize = 1_024;
const MAX_LAST_SLICES: usize = 4_096;

struct Twap {
    state: Arc<Value>,
    /// Whether we saw every slice since `state`, and so can add them up.
    is_followed: bool,
}

#[derive(Default)]
pub struct Twaps {
    running: BTreeMap<(Address, u64), Twap>,
    /// The ids that ended lately, so that an upstream that lags cannot bring one back.
    ended: VecDeque<u64>,
    changed: BTreeSet<Address>,
    /// The last slices. A block's fills can be read before its TWAP statuses.
    last_slices: VecDeque<(Height, Slice)>,
}

#[derive(Clone, Copy)]
struct Slice {
    twap: (Address, u64),
    px: Decimal,
    sz: Decimal,
}

impl Twaps {
    pub fn follow(&mut self, twaps: &update::Twaps) {
        for twap in &twaps.statuses {
            if is_running(&twap.status) {
                self.start(twap.user, twap.id, Twap { state: twap.state.clone().into(), is_followed: true });
                let is_own = |&&(height, slice): &&(Height, Slice)| {
                    slice.twap == (twap.user, twap.id) && height >= twaps.stamp.height
                };
                let early: Vec<_> = self.last_slices.iter().filter(is_own).map(|&(_, slice)| slice).collect();
                early.into_iter().for_each(|slice| _ = self.add_slice(slice));
            } else {
                self.running.remove(&(twap.user, twap.id));
                self.ended.truncate(MAX_ENDED);
                self.ended.push_front(twap.id);
                self.changed.insert(twap.user);
            }
        }
    }

    pub fn add_slices(&mut self, fills: &Fills) {
        let slice = |fill: &Fill| Some(Slice { twap: (fill.user, fill.twap_id?), px: fill.px, sz: fill.sz });
        for slice in fills.all().iter().filter_map(slice) {
            if self.add_slice(slice).is_some() {
                self.changed.insert(slice.twap.0);
            }
            self.last_slices.drain(..self.last_slices.len().saturating_sub(MAX_LAST_SLICES));
            self.last_slices.push_back((fills.stamp.height, slice));
        }
    }

    /// Keeps those of `old` that came from an upstream. What differs from `old` counts as changed.
    pub fn inherit(&mut self, old: Self) {
        let is_new =
            |(key, twap): &(&(Address, u64), &Twap)| old.running.get(key).is_none_or(|it| it.state != twap.state);
        self.changed = self.running.iter().filter(is_new).map(|(&(user, _), _)| user).chain(old.changed).collect();
        for ((user, id), twap) in old.running.into_iter().filter(|(_, twap)| !twap.is_followed) {
            match self.ended.contains(&id) {
                true => _ = self.changed.insert(user),
                false => _ = self.running.entry((user, id)).or_insert(twap),
            }
        }
    }

    /// Takes on those that began before our start. `entries` are from [`still_running`].
    pub fn learn(&mut self, user: Address, entries: Vec<Value>) {
        for mut entry in entries {
            if let Some(id) = entry["twapId"].as_u64()
                && !self.ended.contains(&id)
                && !self.running.contains_key(&(user, id))
            {
                TwapStatus::complete_state(&mut entry["state"]);
                self.start(user, id, Twap { state: entry["state"].take().into(), is_followed: false });
            }
        }
    }

    pub fn of(&self, user: Address) -> RunningTwaps {
        self.running.range((user, 0)..=(user, u64::MAX)).map(|(&(_, id), twap)| (id, twap.state.clone())).collect()
    }

    /// `None` if no user's TWAPs have changed since the last call.
    pub fn take_changes(&mut self) -> Option<BTreeMap<Address, RunningTwaps>> {
        let changed = std::mem::take(&mut self.changed);
        (!changed.is_empty()).then(|| changed.into_iter().map(|user| (user, self.of(user))).collect())
    }

    fn start(&mut self, user: Address, id: u64, twap: Twap) {
        // With so many running, the ends of some must have been missed. The oldest is the likeliest.
        if self.running.len() >= MAX_RUNNING
            && let Some(oldest) = self.running.keys().copied().min_by_key(|&(_, id)| id)
        {
            self.running.remove(&oldest);
        }
        self.running.insert((user, id), twap);
        self.changed.insert(user);
    }

    fn add_slice(&mut self, slice: Slice) -> Option<()> {
        let twap = self.running.get_mut(&slice.twap).filter(|twap| twap.is_followed)?;
        let [px, sz] = [slice.px, slice.sz].map(|value| number(&value.to_string().into()));
        for (key, amount) in [("executedSz", sz?), ("executedNtl", px?.checked_mul(sz?)?)] {
            let total = Arc::make_mut(&mut twap.state).get_mut(key)?;
            *total = spell(number(total)?.checked_add(amount)?);
        }
        Some(())
    }
}

/// Of the upstream's `twapHistory`, the last entry of each TWAP that has not ended.
pub fn still_running(mut history: Vec<Value>) -> Vec<Value> {
    history.sort_by_key(|entry| (entry["time"].as_u64(), !is_running(&entry["status"])));
    let latest: BTreeMap<u64, Value> =
        history.into_iter().filter_map(|entry| Some((entry["twapId"].as_u64()?, entry))).collect();
    latest.into_values().filter(|entry| is_running(&entry["status"])).collect()
}

fn is_running(status: &Value) -> bool {
    matches!(status["status"].as_str(), Some("activated" | "waitingForTrigger"))
}
