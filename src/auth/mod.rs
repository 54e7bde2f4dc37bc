//! Who may connect.

mod file;
mod keys;
mod name;
mod secret;

pub use file::{Entry, KeysFile};
pub use keys::{Defaults, Key, Keys, Lapse};
pub use name::Name;
pub use secret::Secret;
