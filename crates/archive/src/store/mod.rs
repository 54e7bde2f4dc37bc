//! Where objects are kept: a folder, or an S3 bucket.

mod folder;
mod place;
mod s3;

use std::ops::Range;
use std::path::Path;

use bytes::Bytes;
pub use place::Place;
use tempfile::NamedTempFile;

use crate::error::Result;

/// Objects never change, and each appears whole or not at all.
pub trait Store: Send + Sync {
    /// A local file, for an object that is being made.
    fn scratch(&self) -> Result<NamedTempFile>;

    /// Stores a scratch file under a name that nobody else uses.
    fn put(&self, name: &str, file: &Path) -> Result<()>;

    /// Stores a small object, and returns `false` if the name is taken.
    fn create(&self, name: &str, bytes: &[u8]) -> Result<bool>;

    /// The whole object, or a range of it.
    fn get(&self, name: &str, range: Option<Range<u64>>) -> Result<Bytes>;

    /// The names of all objects below a folder, in no order.
    fn list(&self, folder: &str) -> Result<Vec<String>>;

    /// It is no error if there is no such object.
    fn delete(&self, name: &str) -> Result<()>;
}
