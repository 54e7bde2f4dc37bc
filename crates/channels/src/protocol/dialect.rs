use serde::{Deserialize, Serialize};

/// Whose `l2Book` a client expects.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, clap::ValueEnum, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    /// With `block_height`
    #[default]
    Goldrush,
    /// Without it, for strict schemas
    Hyperliquid,
}
