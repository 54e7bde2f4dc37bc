//! The nine subscription types.

use hypergate_channels::catalogue;
use hypergate_channels::protocol::{Since, Subscription};
use hypergate_core::Address;
use serde_json::{Value, json};

use super::error::Error;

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
    pub fn of(sent: &Subscription) -> Result<Self, Error> {
        let kind = sent.kind();
        if !catalogue::find(kind).is_some_and(|known| known.is_private) {
            return Err(Error::UnknownType(kind.into()));
        }
        let user: Address = sent.required("user").map_err(|_| Error::User)?;
        let field = |name| sent.fields().get(name).unwrap_or(&Value::Null);
        let mut served = json!({"type": kind, "user": user});
        match kind {
            "activeAssetData" => {
                let coin = field("coin").as_str().filter(|coin| (1..=MAX_COIN_BYTES).contains(&coin.len()));
                served["coin"] = coin.ok_or(Error::Coin)?.into();
            }
            "openOrders" if sent.has("dex") && field("dex") != ALL_DEXES => return Err(Error::Dex),
            "openOrders" => served["dex"] = ALL_DEXES.into(),
            "userFills" if field("aggregateByTime") == true => served["aggregateByTime"] = true.into(),
            _ => {}
        }
        Ok(Self { user, json: served.to_string() })
    }

    /// With the client's `fromHeight` or `fromTime`, which do not make it another stream.
    pub fn subscription(&self, sent: Option<&Subscription>) -> Result<Subscription, Error> {
        let mut served: Value = serde_json::from_str(&self.json).map_err(|_| Error::User)?;
        for key in Since::KEYS {
            if let Some(since) = sent.and_then(|sent| sent.fields().get(key)) {
                served[key] = since.clone();
            }
        }
        Subscription::parse(&served.to_string()).ok_or(Error::User)
    }
}
