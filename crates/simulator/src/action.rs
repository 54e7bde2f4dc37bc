//! The actions that the market takes from outside, as a client spells them.

use serde::Deserialize;
use serde_json::Value;

use super::address::{Address, Cloid};
use super::order::{Order, Tif};

/// The `response` of an action that ran, or why it did not run.
pub type ActionResult = Result<Value, String>;

pub struct SignedAction {
    pub action: Action,
    pub nonce: u64,
    pub expires_after: Option<u64>,
    /// Who signed, if it was for mainnet and if it was for testnet. The signature does not say which.
    pub signers: [Address; 2],
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Action {
    Order {
        orders: Vec<OrderRequest>,
        #[serde(default)]
        grouping: Grouping,
    },
    Modify(Modification),
    BatchModify {
        modifies: Vec<Modification>,
    },
    Cancel {
        cancels: Vec<CancelByOid>,
    },
    CancelByCloid {
        cancels: Vec<CancelByCloid>,
    },
    UpdateLeverage {
        asset: u64,
        is_cross: bool,
        leverage: i64,
    },
    /// `ntli` is in micro-dollars.
    UpdateIsolatedMargin {
        asset: u64,
        ntli: i64,
    },
}

impl Action {
    pub fn batch_size(&self) -> usize {
        match self {
            Self::Order { orders, .. } => orders.len(),
            Self::BatchModify { modifies } => modifies.len(),
            Self::Cancel { cancels } => cancels.len(),
            Self::CancelByCloid { cancels } => cancels.len(),
            Self::Modify(_) | Self::UpdateLeverage { .. } | Self::UpdateIsolatedMargin { .. } => 1,
        }
    }
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Grouping {
    #[default]
    Na,
    NormalTpsl,
    PositionTpsl,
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

impl OrderRequest {
    pub fn is_tpsl(&self) -> bool {
        self.reduce_only && matches!(self.kind, OrderKind::Trigger { .. })
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum OrderKind {
    Limit { tif: Tif },
    Trigger { is_market: bool, trigger_px: String, tpsl: Tpsl },
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Tpsl {
    Tp,
    Sl,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(untagged)]
pub enum OrderId {
    Oid(u64),
    Cloid(Cloid),
}

impl OrderId {
    pub fn names(self, order: &Order) -> bool {
        match self {
            Self::Oid(oid) => order.oid == oid,
            Self::Cloid(cloid) => order.cloid == Some(cloid),
        }
    }
}

#[derive(Deserialize)]
pub struct Modification {
    pub oid: OrderId,
    pub order: OrderRequest,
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
