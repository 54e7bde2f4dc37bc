//! Who may connect.

mod keys;

pub use keys::{Key, Keys, Secret};
