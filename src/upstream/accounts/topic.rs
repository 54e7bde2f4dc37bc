//! The subscriptions to an account's state, and the queries that make their messages.

use hypergate_channels::Error as ChannelError;
use hypergate_channels::catalogue::AccountState;
use hypergate_channels::protocol::Subscription;
use hypergate_core::Address;
use serde_json::{Value, json};

use crate::fairness::Share;
use crate::upstream::directory::ALL_DEXS;
use crate::upstream::error::Error;
use crate::upstream::info::Info;
use crate::upstream::query::Query;

const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AccountTopic {
    pub(super) user: Address,
    view: View,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum View {
    Positions { dex: String },
    AllPositions,
    Orders { dex: String },
    Spot { ignores_portfolio_margin: bool },
    Asset { coin: String },
}

impl AccountTopic {
    pub fn parse(state: AccountState, subscription: &mut Subscription) -> Result<Self, ChannelError> {
        let short = |name: String| if name.len() <= MAX_NAME_BYTES { Ok(name) } else { Err(ChannelError::Invalid) };
        let view = match state {
            AccountState::Positions => View::Positions { dex: short(subscription.or_default("dex", "")?)? },
            AccountState::AllPositions => View::AllPositions,
            AccountState::Orders => View::Orders { dex: short(subscription.or_default("dex", "")?)? },
            AccountState::Spot => {
                View::Spot { ignores_portfolio_margin: subscription.or_default("ignorePortfolioMargin", false)? }
            }
            AccountState::Asset => View::Asset { coin: short(subscription.required("coin")?)? },
        };
        Ok(Self { user: subscription.address("user")?, view })
    }

    pub(super) async fn message(&self, info: &Info, share: &Share) -> Result<Value, Error> {
        let user = self.user;
        let of_dex = async |kind: &str, dex: &str| {
            let request = json!({"type": kind, "user": user, "dex": dex});
            ask(info, share, request).await
        };
        let (channel, data) = match &self.view {
            View::Positions { dex } => {
                let state = object(of_dex("clearinghouseState", dex).await?)?;
                ("clearinghouseState", json!({"dex": dex, "user": user, "clearinghouseState": state}))
            }
            View::AllPositions => {
                let mut states = Vec::new();
                for dex in dexes(info, share).await? {
                    states.push(json!([dex, object(of_dex("clearinghouseState", &dex).await?)?]));
                }
                ("allDexsClearinghouseState", json!({"user": user, "clearinghouseStates": states}))
            }
            View::Orders { dex } => {
                let mut orders = Vec::new();
                for dex in if dex == ALL_DEXS { dexes(info, share).await? } else { vec![dex.clone()] } {
                    orders.extend(array(of_dex("frontendOpenOrders", &dex).await?)?);
                }
                ("openOrders", json!({"dex": dex, "user": user, "orders": orders}))
            }
            View::Spot { ignores_portfolio_margin } => {
                let mut request = json!({"type": "spotClearinghouseState", "user": user});
                if *ignores_portfolio_margin {
                    request["ignorePortfolioMargin"] = true.into();
                }
                ("spotState", json!({"user": user, "spotState": object(ask(info, share, request).await?)?}))
            }
            View::Asset { coin } => {
                let request = json!({"type": "activeAssetData", "user": user, "coin": coin});
                ("activeAssetData", object(ask(info, share, request).await?)?)
            }
        };
        Ok(json!({"channel": channel, "data": data}))
    }
}

async fn ask(info: &Info, share: &Share, request: Value) -> Result<Value, Error> {
    serde_json::from_slice(&info.poll(&Query::new(&request)?, share).await?).map_err(|_| misshapen())
}

/// The first dex has no name, and is listed as `null`.
async fn dexes(info: &Info, share: &Share) -> Result<Vec<String>, Error> {
    let listed = array(ask(info, share, json!({"type": "perpDexs"})).await?)?;
    let name = |dex: &Value| if dex.is_null() { Some(String::new()) } else { dex["name"].as_str().map(Into::into) };
    listed.iter().map(name).collect::<Option<_>>().ok_or_else(misshapen)
}

/// `null` is how a node says that it knows no such thing.
fn object(answer: Value) -> Result<Value, Error> {
    match answer {
        Value::Object(_) => Ok(answer),
        Value::Null => Err(Error::Invalid),
        _ => Err(misshapen()),
    }
}

fn array(answer: Value) -> Result<Vec<Value>, Error> {
    if let Value::Array(items) = answer { Ok(items) } else { Err(misshapen()) }
}

fn misshapen() -> Error {
    Error::Failed(hyper::StatusCode::BAD_GATEWAY, "the node's answer has an unexpected form".into())
}
