//! What clients ask, and the answers that are not data.

pub mod reply;
mod request;
mod subscription;

use serde::{Deserialize, Serialize};

pub use request::{MAX_JSON_DEPTH, MAX_REQUEST_BYTES, Post, Request, is_shallow};
pub use subscription::{Invalid, Subscription};

/// Whose `l2Book` a client expects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    /// With `block_height`
    #[default]
    Goldrush,
    /// Without it, for strict schemas
    Hyperliquid,
}
