mod actions;
mod api;
mod faults;
mod files;
mod history;
mod market;
mod oddities;
mod order_types;
mod replay;
mod server;

use std::time::Duration;

use rust_decimal::Decimal;
use serde_json::Value;

use super::{Block, Layout, Market, MarketConfig, Stream};

/// 2026-01-01T09:00:00Z.
const START_MS: u64 = 1_767_258_000_000;
const BLOCK_MS: u64 = 80;
const HOUR_MS: u64 = 3_600_000;

fn small(seed: u64) -> MarketConfig {
    MarketConfig { seed, coins: 5, orders: 150, diffs_per_block: 15, statuses_per_block: 20, ..MarketConfig::default() }
}

fn with_outcomes(seed: u64) -> MarketConfig {
    MarketConfig { seed, orders: 600, settlement_interval: Duration::from_secs(20), ..MarketConfig::default() }
}

fn blocks(market: &mut Market, count: u64) -> Vec<Block> {
    (0..count).map(|index| market.next_block(START_MS + index * BLOCK_MS)).collect()
}

fn parse_lines(bytes: &[u8]) -> Vec<Value> {
    assert!(bytes.is_empty() || bytes.ends_with(b"\n"));
    str::from_utf8(bytes).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn events(block: &Block, stream: Stream) -> Vec<Value> {
    serde_json::from_value(parse_lines(&block.lines(stream, Layout::ByBlock))[0]["events"].take()).unwrap()
}

fn snapshot(market: &Market, with_trigger_orders: bool) -> Value {
    let mut bytes = Vec::new();
    market.write_snapshot(&mut bytes, with_trigger_orders).unwrap();
    serde_json::from_slice(&bytes).unwrap()
}

fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap()
}

fn number(text: &Value) -> Decimal {
    text.as_str().unwrap().parse().unwrap()
}
