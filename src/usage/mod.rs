//! What each key has used, by day and channel. docs/reselling.md describes the stored format.
//!
//! A connection counts into its key's [`Meter`] as it writes. Every few seconds the [`Ledger`] stores this process's
//! totals under a name of its own. So gateways share a store with no lock, and a write that is repeated counts once.

mod ledger;
mod meter;
mod rows;
mod store;

pub use ledger::Ledger;
pub use meter::{Counts, Tally};
pub use rows::{Selection, to_csv};
pub use store::UsageStore;
