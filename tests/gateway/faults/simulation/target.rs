//! What the simulation needs of a gateway.

use serde_json::Value;

use crate::faults::stage::{FaultyNode, Follows};

pub trait Target: Follows {
    type Client: Subscribed;

    /// Whether its clients have bounded queues, which a flood can fill.
    const HAS_QUEUES: bool;

    /// It does not wait for the gateway to be ready.
    async fn launch(node: &FaultyNode) -> Self;

    /// A new client, whose subscription has been acknowledged. Gives nothing while the gateway is starting.
    async fn subscribe(&self, subscription: Value) -> Option<Self::Client>;
}

pub trait Subscribed {
    /// The error is the close code.
    async fn next_text(&mut self) -> Result<String, u16>;
}
