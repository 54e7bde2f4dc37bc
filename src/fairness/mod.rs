//! Gives each key a fair share of what all keys use.
//!
//! One rule holds throughout. A key may use whatever is idle, and when something runs short, the key that holds most of
//! it gives way. How it gives way depends on the resource:
//!
//! | Resource | Tool | The key that uses most |
//! |---|---|---|
//! | Time on a thread, or a turn at the node | [`FairQueue`], [`FairSemaphore`] | goes last |
//! | Memory | [`MemoryPool`] | waits, and then loses its largest connections |
//! | What is spent and cannot be taken back | [`Budget`], [`InFlight`] | is refused while some is still left |
//! | Places that are held for long | [`pick_victim`] | loses one |

mod allowance;
mod budget;
mod in_flight;
mod memory;
mod queue;
mod resources;
mod semaphore;
mod share;
mod victim;
mod workers;

pub use allowance::Allowance;
pub use budget::{Budget, MINUTE, Reservation};
pub use in_flight::InFlight;
pub use queue::FairQueue;
pub use resources::Resources;
pub use semaphore::{FairSemaphore, Permit, Priority};
#[cfg(test)]
pub use share::Shares;
pub use share::{Holder, Registration, Share, ShareId};
pub use victim::pick_victim;
pub use workers::Workers;
