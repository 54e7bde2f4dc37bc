//! What the simulation needs of the gateways, and of whatever stands between them and the node.

use hypergate_channels::status::OnGap;

use super::connection::Connection;
use crate::faults::stage::{FaultyNode, Follows};

pub trait Deployment {
    type Gateway: Connects;

    /// Whether a flood can fill a client's queue.
    const HAS_QUEUES: bool = false;

    async fn start(node: &mut FaultyNode) -> Self;

    /// It does not wait for the gateway to be ready.
    async fn launch(&self, node: &mut FaultyNode) -> Self::Gateway;

    /// Acts out a fault of its own, if it has any, and names it. A gentle one loses nothing.
    async fn disturb(&mut self, _node: &mut FaultyNode, _is_gentle: bool) -> Option<String> {
        None
    }
}

pub trait Connects: Follows {
    /// With a key that has this setting. Gives nothing while the gateway is starting.
    async fn connect(&self, on_gap: OnGap) -> Option<Connection>;
}
