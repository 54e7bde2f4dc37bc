use std::time::Duration;

use crate::auth::Key;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_connections: usize,
    /// On the public address, and not counting those that have upgraded.
    pub max_http_sockets: usize,
    pub max_queue_bytes: usize,
    pub max_pending_posts: usize,
    pub requests_per_second: u32,
    pub handshake_timeout: Duration,
    pub idle_timeout: Duration,
    pub resume_window: Duration,
    pub event_window: Duration,
}

impl Limits {
    pub(super) fn for_key(self, key: &Key) -> Self {
        Self {
            max_queue_bytes: key.max_queue_bytes.unwrap_or(self.max_queue_bytes),
            requests_per_second: key.requests_per_second.unwrap_or(self.requests_per_second),
            ..self
        }
    }
}
