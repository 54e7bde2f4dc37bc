use serde::{Deserialize, Serialize};

/// Whose behaviour a client expects, where the two services differ.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, clap::ValueEnum, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    /// l2Book has block_height, and TWAP slices are among a user's fills
    #[default]
    Goldrush,
    /// l2Book has none and is repeated while quiet, and TWAP slices come only on their own channels
    Hyperliquid,
}
