//! The actions that the market takes from outside, as a client spells them.

use serde::Deserialize;
use serde_json::Value;

use super::address::{Address, Cloid};
use super::order::Tif;

/// The `response` of an action that ran, or why it did not run.
pub type Outcome = Result<Value, String>;

pub struct SignedAction {
    pub action: Action,
    pub nonce: u64,
    pub expires_after: Option<u64>,
    /// Who signed, if it was for mainnet and if it was for testnet. The signature does not say which.
    pub signers: [Address; 2],
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Action {
    Order { orders: Vec<OrderRequest> },
    Cancel { cancels: Vec<CancelByOid> },
    CancelByCloid { cancels: Vec<CancelByCloid> },
}

impl Action {
    pub fn batch_size(&self) -> usize {
        match self {
            Self::Order { orders } => orders.len(),
            Self::Cancel { cancels } => cancels.len(),
            Self::CancelByCloid { cancels } => cancels.len(),
        }
    }
}

#[derive(Deserialize)]
pub struct OrderRequest {
    #[serde(rename = "a")]
    pub asset: u64,
    #[serde(rename = "b")]
    pub is_buy: bool,
    #[serde(rename = "p")]
    pub price: String,
    #[serde(rename = "s")]
    pub size: String,
    #[serde(rename = "r", default)]
    pub reduce_only: bool,
    #[serde(rename = "t")]
    pub kind: OrderKind,
    #[serde(rename = "c")]
    pub cloid: Option<Cloid>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum OrderKind {
    Limit { tif: Tif },
}

#[derive(Deserialize)]
pub struct CancelByOid {
    #[serde(rename = "a")]
    pub asset: u64,
    #[serde(rename = "o")]
    pub oid: u64,
}

#[derive(Deserialize)]
pub struct CancelByCloid {
    pub asset: u64,
    pub cloid: Cloid,
}
