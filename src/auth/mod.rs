//! Who may connect.

mod file;
mod keys;
mod secret;

pub use file::{Entry, KeysFile, Name};
pub use keys::{Defaults, Key, Keys, Lapse};
pub use secret::Secret;
