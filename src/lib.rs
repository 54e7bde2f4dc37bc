//! A self-hosted WebSocket gateway for a Hyperliquid node's order books, trades and account events.
//!
//! The product is the `hypergate` command, and [`main`] is all that this library promises. To follow a node in a program
//! of your own, see `hypergate-core`. docs/architecture.md says how the parts fit together.

// By layer. Each uses only those above it.
mod disk;
mod http;
mod metrics;
mod reload;
mod text;

mod entitlements;

mod auth;
mod fairness;
mod usage;

mod engine;

mod delivery;

mod upstream;

mod history;

mod doctor;
mod server;

mod config;

mod wiring;

mod cli;

pub use cli::main;

/// For the project's own tests. These change freely.
#[doc(hidden)]
pub mod testing {
    pub use crate::cli::{serve_on, serve_settings};
    pub use crate::config::ServeSettings;
    pub use crate::server::accept_upgrade;
    pub use crate::wiring::InlineGateway;
}
