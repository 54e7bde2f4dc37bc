//! A self-hosted WebSocket gateway for a Hyperliquid node's order books, trades and account events.
//!
//! The product is the `hypergate` command, and [`main`] is all that this library promises. The hidden modules are
//! public only for the project's own tests, benchmarks and fuzz targets, and change freely. docs/architecture.md says
//! how they fit together.

// By layer. Each uses only those above it.
#[doc(hidden)]
pub mod domain;
#[doc(hidden)]
pub mod events;
mod http;
#[doc(hidden)]
pub mod metrics;
mod reload;
mod text;
#[doc(hidden)]
pub mod ws;

#[doc(hidden)]
pub mod book;
#[doc(hidden)]
pub mod fanout;
#[doc(hidden)]
pub mod protocol;

mod auth;
#[doc(hidden)]
pub mod channels;
#[doc(hidden)]
pub mod source;

mod doctor;
mod engine;
mod nats;
mod upstream;

mod server;

#[doc(hidden)]
pub mod cli;
mod config;

// Shares nothing with the gateway, whose test model it is.
#[doc(hidden)]
pub mod simulator;

pub use cli::main;
