//! What is kept beside the books, once for all subscribers. Its size follows the market, and not the clients.

pub(crate) mod candles;
mod checksums;
mod copies;
mod early;
pub(crate) mod histories;
pub(crate) mod history_kinds;
mod liquidations;
mod mids;
mod perp_prices;
mod queues;
mod rebuild;
mod state;
mod tape;
pub(crate) mod trades;
pub(crate) mod twaps;
mod viewer;
mod watch;
mod whole_blocks;

pub(crate) use copies::SnapshotKind;
pub use rebuild::Rebuild;
pub use state::MarketState;
pub use viewer::{Answer, Start, Viewer};
