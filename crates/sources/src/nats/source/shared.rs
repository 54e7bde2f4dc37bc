use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use crate::nats::link::Link;

/// What the source, its consumer and its history share.
#[derive(Default)]
pub struct Shared {
    pub link: OnceLock<Link>,
    /// The books must come from a snapshot that is at least this high.
    pub least_snapshot: AtomicU64,
}
