//! A transaction that a node has heard of, and that no block holds yet.

use std::sync::OnceLock;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::values::{Micros, parse_micros};

/// One line of `mempool_txs`.
pub struct Transaction {
    /// When the node heard of it, by its own clock.
    pub node_time: Micros,
    /// JSON.
    pub hash: Box<[u8]>,
    /// Each signed action, as the node wrote it.
    pub actions: Vec<Bytes>,
    /// For each action, the assets that it names. They are read on first need.
    assets: OnceLock<Vec<Vec<u64>>>,
}

#[derive(Deserialize)]
struct Fields<'a> {
    tx_hash: &'a RawValue,
    #[serde(borrow)]
    signed_actions: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct Signed {
    action: Part,
}

/// An action, or any part of one that may name an asset.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Part {
    #[serde(alias = "asset")]
    a: Option<u64>,
    #[serde(alias = "twap")]
    order: Option<Box<Self>>,
    #[serde(alias = "cancels", alias = "modifies")]
    orders: Vec<Self>,
}

impl Transaction {
    /// `None` if the line has another form.
    pub fn parse(line: &Bytes) -> Option<Self> {
        let (time, Fields { tx_hash, signed_actions }): (&str, _) = serde_json::from_slice(line).ok()?;
        Some(Self {
            node_time: parse_micros(time.as_bytes())?,
            hash: tx_hash.get().as_bytes().into(),
            actions: signed_actions.iter().map(|action| line.slice_ref(action.get().as_bytes())).collect(),
            assets: OnceLock::new(),
        })
    }

    /// The actions that name an asset which passes the filter. One whose form is not known names none.
    pub fn actions_on(&self, is_wanted: impl Fn(u64) -> bool) -> impl Iterator<Item = &Bytes> {
        let assets = self.assets.get_or_init(|| self.actions.iter().map(|action| assets_of(action)).collect());
        let wanted = self.actions.iter().zip(assets).filter(move |(_, own)| own.iter().any(|&asset| is_wanted(asset)));
        wanted.map(|(action, _)| action)
    }
}

fn assets_of(action: &[u8]) -> Vec<u64> {
    let mut assets = Vec::new();
    if let Ok(Signed { action }) = serde_json::from_slice(action) {
        action.add_assets(&mut assets);
    }
    assets.dedup();
    assets
}

impl Part {
    fn add_assets(&self, assets: &mut Vec<u64>) {
        assets.extend(self.a);
        self.order.as_deref().into_iter().chain(&self.orders).for_each(|part| part.add_assets(assets));
    }
}
