//! Cuts JSON down to a key's coins and past.

use bytes::Bytes;
use hypergate_core::Millis;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::prune::{Pruned, Pruner, retain_members};
use super::rules::{Coins, Time};
use super::{Denied, Entitlements};

impl Entitlements {
    /// For the answer to an `/info` request that has passed [`check`](Self::check).
    pub fn filter_answer(&self, request: &Map<String, Value>, answer: Bytes, now: Millis) -> Result<Bytes, Denied> {
        let kind = request.get("type").and_then(Value::as_str).unwrap_or_default();
        let Some(rule) = self.check_type(kind)? else { return Ok(answer) };
        let other_coin = || Denied("the answer is about a coin that this key is not entitled to".into());
        let answer = cut(answer, |json| self.prune_coins(json, rule.coins, false)).ok_or_else(other_coin)?;

        let Some(horizon) = self.horizon(now) else { return Ok(answer) };
        // Only the answer tells when that block was.
        let names_height = request.get("atHeight").is_some_and(|height| !height.is_null());
        if names_height && time_of(&answer).is_none_or(|time| time < horizon) {
            return Err(self.too_old());
        }
        let Some(time) = rule.time else { return Ok(answer) };
        cut(answer, |json| prune_past(json, time, horizon)).ok_or_else(|| self.too_old())
    }

    /// Whether [`filter_answer`](Self::filter_answer) would take this item out of a list, for its coin.
    pub fn bars(&self, item: &str) -> bool {
        self.prune_coins(item, Coins::Events, false) == Pruned::Barred
    }

    pub(super) fn prune_coins(&self, json: &str, coins: Coins, is_message: bool) -> Pruned {
        let allows = |value: &str| match serde_json::from_str::<&str>(value) {
            Ok(name) => self.has_coin(name),
            Err(_) => serde_json::from_str::<String>(value).is_ok_and(|escaped| self.has_coin(&escaped)),
        };
        match coins {
            _ if self.coins.is_none() => Pruned::Unchanged,
            Coins::Absent | Coins::Named(_) => Pruned::Unchanged,
            Coins::Inseparable => Pruned::Barred,
            Coins::Keys(member) => {
                let path = if is_message { &["data", member][..] } else { &[] };
                retain_members(json, path, &|name| self.has_coin(name)).map_or(Pruned::Barred, Pruned::Changed)
            }
            Coins::Contexts => self.blank_contexts(json).map_or(Pruned::Barred, Pruned::Changed),
            Coins::Tagged | Coins::Events | Coins::State => {
                let pruner = Pruner::new("coin", &allows);
                // Most of a wildcard's messages end here, unparsed.
                let has_nothing = is_message && coins == Coins::Tagged && !pruner.verdicts(json).any(|allowed| allowed);
                if has_nothing { Pruned::Barred } else { pruner.prune(json) }
            }
        }
    }

    /// SDKs pair the two lists by position, so another coin's context keeps its place.
    fn blank_contexts(&self, json: &str) -> Option<String> {
        let (meta, mut contexts): (Value, Vec<Value>) = serde_json::from_str(json).ok()?;
        for (index, context) in contexts.iter_mut().enumerate() {
            let name = context.get("coin").unwrap_or(&meta["universe"][index]["name"]);
            if name.as_str().is_none_or(|name| !self.has_coin(name)) {
                *context = context.get("coin").map_or_else(|| json!({}), |coin| json!({"coin": coin}));
            }
        }
        Some(json!([meta, contexts]).to_string())
    }
}

pub(super) fn prune_past(json: &str, Time { field, millis_per_unit }: Time, horizon: Millis) -> Pruned {
    let is_later = |value: &str| value.parse().is_ok_and(|time: u64| time.saturating_mul(millis_per_unit) > horizon);
    Pruner::new(field, &is_later).prune(json)
}

/// `None` if nothing may be shown.
fn cut(json: Bytes, prune: impl FnOnce(&str) -> Pruned) -> Option<Bytes> {
    match prune(str::from_utf8(&json).ok()?) {
        Pruned::Unchanged => Some(json),
        Pruned::Changed(text) | Pruned::Emptied(text) => Some(text.into()),
        Pruned::Barred => None,
    }
}

fn time_of(answer: &[u8]) -> Option<Millis> {
    #[derive(Deserialize)]
    struct Dated {
        time: Millis,
    }
    serde_json::from_slice(answer).ok().map(|Dated { time }| time)
}
