//! Who may connect.

mod entry;
mod file;
mod key;
mod keys;
mod name;
mod replica;
mod secret;
mod store;
mod token;
mod values;

pub use entry::Changes;
pub use file::KeysFile;
pub use key::{Defaults, Key};
pub use keys::{KeyOptions, Keys, Lapse, Rejection};
pub use secret::Secret;
pub use store::{KeyStore, Mistake};
