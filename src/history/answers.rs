//! Makes a list's items from the archive's rows.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{self, Break, Continue};

use hypergate_archive::{Candle, Order, Row};
use hypergate_channels::merge_fills;
use hypergate_core::{Address, Millis};
use serde::Deserialize;
use serde_json::{Value, json};

use super::request::{ListRequest, Shape};

pub struct Collector<'a> {
    request: &'a ListRequest,
    items: Vec<(Millis, String)>,
    /// The fills of the last time, which may yet be merged.
    unmerged: Vec<Row>,
    /// By start.
    candles: BTreeMap<Millis, Candle>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Slice {
    twap_id: u64,
}

fn event(row: &Row) -> Value {
    serde_json::from_str(&row.event).unwrap_or_default()
}

impl<'a> Collector<'a> {
    pub fn new(request: &'a ListRequest) -> Self {
        Self { request, items: Vec::new(), unmerged: Vec::new(), candles: BTreeMap::new() }
    }

    pub fn take(&mut self, row: Row) -> ControlFlow<()> {
        if self.request.entitlements.as_ref().is_some_and(|entitlements| entitlements.bars(&row.event)) {
            return Continue(());
        }
        match &self.request.shape {
            Shape::AsStored | Shape::Fills { are_merged: false } => self.items.push((row.time, row.event)),
            Shape::Fills { are_merged: true } => {
                if self.unmerged.last().is_some_and(|last| last.time != row.time) {
                    self.merge();
                }
                self.unmerged.push(row);
            }
            Shape::TwapSlices => {
                if let Ok(Slice { twap_id }) = serde_json::from_str(&row.event) {
                    self.items.push((row.time, format!(r#"{{"fill":{},"twapId":{twap_id}}}"#, row.event)));
                }
            }
            Shape::Funding => self.items.push((row.time, funding(&row))),
            Shape::OrderStatus(key, id) => {
                if row.event.contains(&id.to_string()) && event(&row)["order"][key] == *id {
                    self.items.push((row.time, row.event));
                }
            }
            Shape::Candles((_, length)) => {
                if let Some(part) = Candle::parse(&row.event) {
                    let whole = self.candles.entry(row.time - row.time % length);
                    whole.and_modify(|whole| *whole = whole.join(part)).or_insert(part);
                }
            }
        }
        if self.items.len() < self.request.limit { Continue(()) } else { Break(()) }
    }

    fn merge(&mut self) {
        let mut fills = std::mem::take(&mut self.unmerged);
        let Some(time) = fills.first().map(|row| row.time) else { return };
        // A merged fill takes some fields from the first, so they are merged in the node's order.
        let is_reversed = self.request.selection.order == Order::NewestFirst;
        if is_reversed {
            fills.reverse();
        }
        let mut merged = merge_fills(fills.iter().map(|row| (Address::default(), event(row))));
        if is_reversed {
            merged.reverse();
        }
        self.items.extend(merged.into_iter().map(|(_, fill)| (time, fill.to_string())));
    }

    pub fn finish(mut self) -> Vec<(Millis, String)> {
        self.merge();
        if let Shape::Candles(interval) = self.request.shape {
            let coin = &self.request.selection.key;
            self.items.extend(self.candles.iter().map(|(&start, candle)| (start, candle.json(coin, interval, start))));
        }
        self.items.truncate(self.request.limit);
        self.items
    }
}

/// No transaction makes a funding payment, so its hash is zero.
fn funding(row: &Row) -> String {
    let payment = event(row);
    let mut delta = json!({"type": "funding"});
    for key in ["coin", "usdc", "szi", "fundingRate", "nSamples"] {
        delta[key] = payment[key].clone();
    }
    json!({"time": row.time, "hash": format!("0x{:064x}", 0), "delta": delta}).to_string()
}
