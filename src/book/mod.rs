//! Every resting order of every coin, in queue order.

mod books;
mod by_coin;
mod depth;
mod ladder;
mod order;
mod queues;

pub use books::{Applied, Books, CoinId, Described, Fault, Market};
pub use by_coin::ByCoin;
pub use depth::Rounding;
pub use order::{Order, TermsCache};
pub use queues::{Book, BookCopy, Conflict, Level};
