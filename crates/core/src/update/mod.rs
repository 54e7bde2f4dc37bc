//! What a [`Follower`](crate::Follower) tells of each block. Updates are immutable, and shared by reference count.

mod diffs;
mod fills;
mod groups;
mod kinds;
mod orders;
mod parsed;
mod statuses;

pub use diffs::{BookDiffs, CoinDiffs, LevelChange, PastDiffs};
pub use fills::{Fills, Trade};
pub(crate) use fills::{HalfTrades, Unpaired};
pub use groups::Groups;
pub use kinds::{MiscEvents, OraclePrices, Twaps, Update};
pub use orders::{BookOrders, CoinOrders};
pub(crate) use parsed::ParsedDiffs;
pub use statuses::Statuses;
