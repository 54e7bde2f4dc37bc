//! The subscriptions to an account's state, and the queries that make their messages.

use serde_json::{Value, json};

use crate::domain::Address;
use crate::protocol::{Invalid, Subscription};
use crate::upstream::{Failure, Info, Query};

const ALL_DEXS: &str = "ALL_DEXS";
const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct AccountTopic {
    pub(super) user: Address,
    view: View,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum View {
    Positions { dex: String },
    AllPositions,
    Orders { dex: String },
    Spot { ignores_portfolio_margin: bool },
    Asset { coin: String },
}

impl AccountTopic {
    /// `None` if the type is another.
    pub fn parse(subscription: &mut Subscription) -> Option<Result<Self, Invalid>> {
        let short = |name: String| if name.len() <= MAX_NAME_BYTES { Ok(name) } else { Err(Invalid::Subscription) };
        let view = match subscription.kind() {
            "clearinghouseState" => {
                subscription.or_default("dex", "").and_then(short).map(|dex| View::Positions { dex })
            }
            "allDexsClearinghouseState" => Ok(View::AllPositions),
            "openOrders" => subscription.or_default("dex", "").and_then(short).map(|dex| View::Orders { dex }),
            "spotState" => subscription
                .or_default("ignorePortfolioMargin", false)
                .map(|ignores_portfolio_margin| View::Spot { ignores_portfolio_margin }),
            "activeAssetData" => subscription.required("coin").and_then(short).map(|coin| View::Asset { coin }),
            _ => return None,
        };
        Some(view.and_then(|view| Ok(Self { user: subscription.address("user")?, view })))
    }

    pub(super) async fn message(&self, info: &Info) -> Result<Value, Failure> {
        let user = self.user;
        let of_dex = async |kind: &str, dex: &str| {
            let request = json!({"type": kind, "user": user, "dex": dex});
            ask(info, request).await
        };
        let (channel, data) = match &self.view {
            View::Positions { dex } => {
                let state = object(of_dex("clearinghouseState", dex).await?)?;
                ("clearinghouseState", json!({"dex": dex, "user": user, "clearinghouseState": state}))
            }
            View::AllPositions => {
                let mut states = Vec::new();
                for dex in dexes(info).await? {
                    states.push(json!([dex, object(of_dex("clearinghouseState", &dex).await?)?]));
                }
                ("allDexsClearinghouseState", json!({"user": user, "clearinghouseStates": states}))
            }
            View::Orders { dex } => {
                let mut orders = Vec::new();
                for dex in if dex == ALL_DEXS { dexes(info).await? } else { vec![dex.clone()] } {
                    orders.extend(array(of_dex("frontendOpenOrders", &dex).await?)?);
                }
                ("openOrders", json!({"dex": dex, "user": user, "orders": orders}))
            }
            View::Spot { ignores_portfolio_margin } => {
                let mut request = json!({"type": "spotClearinghouseState", "user": user});
                if *ignores_portfolio_margin {
                    request["ignorePortfolioMargin"] = true.into();
                }
                ("spotState", json!({"user": user, "spotState": object(ask(info, request).await?)?}))
            }
            View::Asset { coin } => {
                let request = json!({"type": "activeAssetData", "user": user, "coin": coin});
                ("activeAssetData", object(ask(info, request).await?)?)
            }
        };
        Ok(json!({"channel": channel, "data": data}))
    }
}

async fn ask(info: &Info, request: Value) -> Result<Value, Failure> {
    serde_json::from_slice(&info.ask_node(&Query::new(&request)?).await?).map_err(|_| misshapen())
}

/// The first dex has no name, and is listed as `null`.
async fn dexes(info: &Info) -> Result<Vec<String>, Failure> {
    let listed = array(ask(info, json!({"type": "perpDexs"})).await?)?;
    let name = |dex: &Value| if dex.is_null() { Some(String::new()) } else { dex["name"].as_str().map(Into::into) };
    listed.iter().map(name).collect::<Option<_>>().ok_or_else(misshapen)
}

/// `null` is how a node says that it knows no such thing.
fn object(answer: Value) -> Result<Value, Failure> {
    match answer {
        Value::Object(_) => Ok(answer),
        Value::Null => Err(Failure::Invalid),
        _ => Err(misshapen()),
    }
}

fn array(answer: Value) -> Result<Vec<Value>, Failure> {
    if let Value::Array(items) = answer { Ok(items) } else { Err(misshapen()) }
}

fn misshapen() -> Failure {
    Failure::Failed(hyper::StatusCode::BAD_GATEWAY, "the node's answer has an unexpected form".into())
}
