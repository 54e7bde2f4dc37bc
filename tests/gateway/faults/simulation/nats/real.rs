//! A `nats-server`, two publishers and the gateways, each in a process of its own.

use hypergate_channels::status::OnGap;

use crate::faults::simulation::connection::Connection;
use crate::faults::simulation::deployment::{Connects, Deployment};
use crate::faults::simulation::real::keys_flag;
use crate::faults::stage::{FaultyNode, Follows};
use crate::harness::{Service, hypergate};
use crate::nats::servers::{Nats, free_address};

pub struct Processes {
    publishers: [Service; 2],
    nats: Nats,
}

impl Deployment for Processes {
    type Gateway = Service;

    async fn start(node: &mut FaultyNode) -> Self {
        let nats = Nats::start().await;
        let mut publisher = async || {
            node.readers += 1;
            let mut command = hypergate(&["publish", "--nats", &nats.url(), "--snapshot-retry-ms=1"]);
            command.args(node.flags()).arg(format!("--admin-listen={}", free_address()));
            Service::start(command).await
        };
        Self { publishers: [publisher().await, publisher().await], nats }
    }

    async fn launch(&self, node: &mut FaultyNode) -> Service {
        Service::gateway(&self.nats.url(), &["--resume-window-secs=86400", &keys_flag(node)]).await
    }

    async fn disturb(&mut self, node: &mut FaultyNode, _: bool) -> Option<String> {
        let killed = &mut self.publishers[node.rng.usize(..2)..];
        node.run_slowly(1..4).await;
        killed.iter_mut().for_each(|publisher| publisher.process.kill());
        node.run_slowly(0..20).await;
        for publisher in &mut *killed {
            node.readers += 1;
            publisher.restart().await;
        }
        Some(format!("restart of {} publishers", killed.len()))
    }
}

impl Connects for Service {
    async fn connect(&self, on_gap: OnGap) -> Option<Connection> {
        self.http.connect(on_gap).await
    }
}

impl Follows for Service {
    async fn is_ready_at(&self, height: u64) {
        self.http.is_ready_at(height).await;
    }
}
