//! A stand-in for a Hyperliquid node: a synthetic market, the files a node writes about it, and its info server,
//! and the public API of the same market.
//!
//! The gateway is tested against this model, so the two share no code.

mod action;
mod address;
mod api;
mod block;
mod book;
mod candles;
mod config;
mod events;
mod faults;
mod files;
mod info;
mod json;
mod listing;
mod market;
mod node;
mod order;
mod outcome;
mod position;
mod producer;
mod refusal;
mod runner;
mod servers;
mod snapshot;
#[cfg(test)]
mod tests;
mod trader;
mod twap;

pub use block::{Block, Layout, Stream};
pub use config::{ConfigError, MarketConfig};
pub use faults::{Fault, FaultPlan};
pub use files::NodeFiles;
pub use market::Market;
pub use node::SimulatedNode;
pub use producer::{Producer, Step};
pub use runner::{Options, run, run_on};
pub use servers::DEFAULT_INFO_ADDR;
pub use trader::{DEMO_BUILDER, DEMO_PRIVATE_KEY, DEMO_USER};
