//! The book thread. It follows the source, keeps the books, and publishes what changed.
//!
//! It knows no connection, so its work grows with the market and not with the clients. Between two blocks it gives
//! views to those who join. That is why a `Snapshot` and its `Updates` can neither overlap nor leave a hole, and why
//! nothing locks a book.

mod handle;
mod misc_reader;
mod rebuild;
mod requests;
mod run;
mod stand_back;
mod timer;

pub use handle::{EngineHandle, Rebuilt};
pub use rebuild::rebuild;
pub use requests::{Error, ViewRequest};
pub use run::{Engine, Listener, Next};
pub use timer::BlockTimer;
