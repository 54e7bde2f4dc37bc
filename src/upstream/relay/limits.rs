use std::time::Duration;

/// What the upstream allows one address.
#[derive(Clone, Copy)]
pub struct RelayLimits {
    pub connections: usize,
    /// New sockets.
    pub dials_per_minute: Option<u32>,
    pub subscriptions: usize,
    pub users: usize,
    pub messages_per_minute: u32,
    pub timeout: Duration,
}
