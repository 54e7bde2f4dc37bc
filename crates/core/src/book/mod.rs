//! Every resting order of every coin, in queue order.

mod books;
mod depth;
mod ladder;
mod market;
mod order;
mod outcome;
mod queues;

pub use books::{Books, Loader, MAX_IDLE_COINS};
pub(crate) use books::{Described, MarketIndex};
pub use depth::{Rounding, top_levels};
pub(crate) use market::Effect;
pub use market::{Lease, Market};
pub use order::Order;
pub use outcome::complement;
pub use queues::{Book, BookCopy, Level};
