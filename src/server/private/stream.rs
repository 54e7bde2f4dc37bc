//! The nine subscription types.

use serde_json::{Value, json};

use super::refusal::Refusal;
use crate::domain::Address;
use crate::protocol::Subscription;

const KINDS: [&str; 9] = [
    "orderUpdates",
    "openOrders",
    "userFills",
    "spotState",
    "allDexsClearinghouseState",
    "activeAssetData",
    "userHistoricalOrders",
    "userFundings",
    "userNonFundingLedgerUpdates",
];
const ALL_DEXES: &str = "ALL_DEXS";
const MAX_COIN_BYTES: usize = 128;

/// One stream of one account.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct AccountStream {
    pub user: Address,
    /// The subscription that serves it. It is built from the contract's fields alone, since some channels take others
    /// that would add accounts for which nobody signed.
    pub json: String,
}

impl AccountStream {
    pub fn of(sent: &Subscription) -> Result<Self, Refusal> {
        let kind = sent.kind();
        if !KINDS.contains(&kind) {
            return Err(Refusal::UnknownType(kind.into()));
        }
        let user: Address = sent.required("user").map_err(|_| Refusal::User)?;
        let field = |name| sent.fields().get(name).unwrap_or(&Value::Null);
        let mut served = json!({"type": kind, "user": user});
        match kind {
            "activeAssetData" => {
                let coin = field("coin").as_str().filter(|coin| (1..=MAX_COIN_BYTES).contains(&coin.len()));
                served["coin"] = coin.ok_or(Refusal::Coin)?.into();
            }
            "openOrders" if sent.has("dex") && field("dex") != ALL_DEXES => return Err(Refusal::Dex),
            "openOrders" => served["dex"] = ALL_DEXES.into(),
            "userFills" if field("aggregateByTime") == true => served["aggregateByTime"] = true.into(),
            _ => {}
        }
        Ok(Self { user, json: served.to_string() })
    }

    pub fn subscription(&self) -> Result<Subscription, Refusal> {
        Subscription::parse(&self.json).ok_or(Refusal::User)
    }
}
