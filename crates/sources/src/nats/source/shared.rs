use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

/// What the source, its consumer and its history share.
pub struct Shared<L> {
    pub log: OnceLock<L>,
    /// While the books need a snapshot, the lowest that would do. Otherwise zero.
    pub least_snapshot: AtomicU64,
}
