use std::sync::atomic::AtomicU64;

use tokio::sync::SetOnce;

/// What the source, its consumer and its history share.
pub struct Shared<L> {
    pub log: SetOnce<L>,
    /// While the books need a snapshot, the lowest that would do. Otherwise zero.
    pub least_snapshot: AtomicU64,
}
