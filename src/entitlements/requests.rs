//! Refuses a request that asks for more than its key has.

use hypergate_core::Millis;
use serde_json::{Map, Value};

use super::rules::{self, Access, Coins, Rule};
use super::{Denied, Entitlements};

/// Any type may name coins and times here.
const COIN_FIELDS: [&str; 3] = ["/coin", "/coins", "/req/coin"];
const TIME_FIELDS: [&str; 3] = ["/startTime", "/req/startTime", "/atTime"];
/// Longer names are left out of errors.
const MAX_SHOWN_BYTES: usize = 64;

impl Entitlements {
    /// For a subscription or an `/info` request. `now` is the chain's time. How far a resume reaches is bounded
    /// where its first block is found, by [`history`](Self::history).
    pub fn check(&self, request: &Map<String, Value>, now: Millis) -> Result<(), Denied> {
        let kind = request.get("type").and_then(Value::as_str).unwrap_or_default();
        let rule = self.check_type(kind)?;
        refuse_twin_fields(request)?;
        if let Some(rule) = rule.filter(|_| self.coins.is_some()) {
            self.check_coins(request, rule.coins)?;
        }
        let mut times = TIME_FIELDS.iter().filter_map(|pointer| field(request, pointer));
        match self.horizon(now) {
            Some(horizon) if times.any(|time| time.as_u64().is_none_or(|time| time < horizon)) => Err(self.too_old()),
            _ => Ok(()),
        }
    }

    /// A type with no rule passes only if nothing has to be cut from its data.
    pub(super) fn check_type(&self, kind: &str) -> Result<Option<Rule>, Denied> {
        let rule = rules::find(kind);
        let is_listed = |name: &str| self.channels.as_ref().is_none_or(|channels| channels.contains(name));
        let has_access = match rule.map_or(Access::Listed, |rule| rule.access) {
            Access::Open => true,
            Access::Listed => is_listed(kind),
            Access::With(channels) => is_listed(kind) || channels.iter().any(|name| is_listed(name)),
        };
        let kind = shown(kind);
        if !has_access {
            Err(Denied(format!("this key is not entitled to the channel {kind}")))
        } else if self.coins.is_some() && rule.is_none_or(|rule| rule.coins == Coins::Inseparable) {
            Err(Denied(format!("this key is entitled to some coins only, and {kind} cannot be cut down to them")))
        } else if self.history_days.is_some() && rule.is_none() {
            Err(Denied(format!("{}, and {kind} cannot be cut down to that", self.too_old())))
        } else {
            Ok(rule)
        }
    }

    fn check_coins(&self, request: &Map<String, Value>, coins: Coins) -> Result<(), Denied> {
        let required = if let Coins::Named(pointers) = coins { pointers } else { &[] };
        let named = |pointer: &&str| match field(request, pointer) {
            Some(Value::Array(names)) => &names[..],
            other => other.map(std::slice::from_ref).unwrap_or_default(),
        };
        if !required.is_empty() && required.iter().flat_map(named).next().is_none() {
            return Err(Denied("this key is entitled to some coins only, so it must name one".into()));
        }
        let mut names = COIN_FIELDS.iter().chain(required).flat_map(named);
        match names.find(|name| name.as_str().is_none_or(|name| !self.has_coin(name))) {
            Some(Value::String(name)) => Err(Denied(format!("this key is not entitled to the coin {}", shown(name)))),
            Some(_) => Err(Denied("this key is entitled to some coins only, and a coin's name is a string".into())),
            None => Ok(()),
        }
    }
}

/// `null` counts as absent.
fn field<'a>(request: &'a Map<String, Value>, pointer: &str) -> Option<&'a Value> {
    let mut keys = pointer.split('/').skip(1);
    let outer = request.get(keys.next()?)?;
    keys.try_fold(outer, |value, key| value.get(key)).filter(|value| !value.is_null())
}

/// An upstream whose parser ignores case would take `Coin` for `coin`, which was not checked.
fn refuse_twin_fields(request: &Map<String, Value>) -> Result<(), Denied> {
    const CHECKED: [&str; 8] = ["type", "coin", "coins", "c", "req", "startTime", "atTime", "atHeight"];
    let inner = request.get("req").and_then(Value::as_object).into_iter().flat_map(Map::keys);
    let twin_of = |key: &String| CHECKED.into_iter().find(|name| key != name && key.eq_ignore_ascii_case(name));
    match request.keys().chain(inner).find_map(twin_of) {
        Some(name) => Err(Denied(format!("a key with entitlements must spell the field {name} just so"))),
        None => Ok(()),
    }
}

fn shown(name: &str) -> &str {
    if name.len() <= MAX_SHOWN_BYTES { name } else { "of that name" }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const NOW: Millis = 10 * 86_400_000;

    fn verdict(entitlements: &Entitlements, request: Value) -> Result<(), String> {
        entitlements.check(request.as_object().unwrap(), NOW).map_err(|denied| denied.0)
    }

    #[test]
    fn a_type_with_no_rule_is_refused_unless_only_its_name_matters() {
        let novelty = || json!({"type": "novelty", "coin": "BTC"});
        let list = |name: &str| Some(vec![name.to_owned()]);
        for (channels, coins, days) in [(list("bbo"), None, None), (None, list("BTC"), None), (None, None, Some(9))] {
            let cause = verdict(&Entitlements::new(channels, coins, days).unwrap(), novelty()).unwrap_err();
            assert!(cause.contains("novelty"), "{cause}");
        }
        assert_eq!(verdict(&Entitlements::new(list("novelty"), None, None).unwrap(), novelty()), Ok(()));
    }

    #[test]
    fn no_spelling_gets_another_coin_or_an_earlier_time() {
        let entitlements = Entitlements::new(None, Some(vec!["BTC".into()]), Some(1)).unwrap();
        let candles = |coin, start: Value| json!({"type": "candleSnapshot", "req": {"coin": coin, "startTime": start}});
        assert_eq!(verdict(&entitlements, candles("BTC", json!(NOW - 86_400_000))), Ok(()));
        for (request, cause) in [
            (candles("ETH", json!(NOW)), "the coin ETH"),
            (candles("BTC", json!(NOW - 86_400_001)), "1 day of history"),
            (candles("BTC", json!("0")), "1 day of history"),
            (json!({"type": "l2Book", "coin": "BTC", "atTime": 5}), "1 day of history"),
            (json!({"type": "l2", "coin": "BTC", "c": "ETH"}), "the coin ETH"),
            (json!({"type": "trades", "c": "BTC"}), "must name one"),
            (json!({"type": "trades", "coin": []}), "must name one"),
            (json!({"type": "trades", "coin": 1}), "is a string"),
            (json!({"type": "trades", "coin": "BTC", "Coin": "ETH"}), "the field coin"),
            (json!({"type": "allFills", "coins": ["BTC", "ETH"]}), "the coin ETH"),
        ] {
            let refusal = verdict(&entitlements, request).unwrap_err();
            assert!(refusal.contains(cause), "{refusal}");
        }
    }
}
