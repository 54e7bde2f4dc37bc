use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use crate::nats::link::Link;

/// What the source, its consumer and its history share.
#[derive(Default)]
pub struct Shared {
    pub link: OnceLock<Link>,
    /// While the books need a snapshot, the lowest that would do. Otherwise zero.
    pub least_snapshot: AtomicU64,
}
