//! The real publishers and consumers, on a log in memory and in virtual time.

use std::sync::Arc;
use std::time::Duration;

use hypergate_sources::Waker;
use hypergate_sources::nats::{Log, NatsSource, Publisher, Retention};
use tokio::runtime::Handle;
use tokio::task::spawn_local;
use tokio_util::task::AbortOnDropHandle;

use super::memory::MemoryLog;
use crate::faults::simulation::deployment::Deployment;
use crate::faults::simulation::pace::Pace;
use crate::faults::simulation::stepped::{SteppedGateway, node_source};
use crate::faults::stage::{FaultyNode, sleep_ms};

#[derive(Clone, Copy, Debug)]
enum Fault {
    RestartOnePublisher,
    RestartBothPublishers,
    Outage,
    /// The retention ends for all that comes before the newest snapshot.
    Expire,
    LoseDisk,
}

pub struct InMemory {
    log: MemoryLog,
    retention: Retention,
    /// The data folder of each publisher's node.
    folders: [&'static str; 2],
    publishers: [Option<AbortOnDropHandle<()>>; 2],
}

impl Deployment for InMemory {
    type Gateway = SteppedGateway;

    async fn start(node: &mut FaultyNode) -> Self {
        let snapshot_interval = Duration::from_secs(node.rng.choice([1, 60]).unwrap());
        let retention = Retention { age: Duration::from_secs(300), bytes: 0, replicas: 1, snapshot_interval };
        let folders = ["data", if node.rng.u8(..3) == 0 { node.add_healthy_twin() } else { "data" }];
        let mut deployment =
            Self { log: MemoryLog::new(node.rng.fork()), retention, folders, publishers: [None, None] };
        deployment.start_publishers(node);
        deployment
    }

    async fn launch(&self, node: &mut FaultyNode) -> SteppedGateway {
        let (source, consumer) = NatsSource::new(Handle::current(), Waker::default());
        let log = self.log.clone();
        spawn_local(consumer.run(async move || Ok(log.clone())));
        SteppedGateway::start(Box::new(source), Pace::new(node.rng.fork(), &self.log.grown))
    }

    async fn disturb(&mut self, node: &mut FaultyNode, is_gentle: bool) -> Option<String> {
        let harmless = [Fault::RestartOnePublisher, Fault::RestartBothPublishers, Fault::Outage];
        let harmful = [Fault::Expire, Fault::LoseDisk];
        let fault =
            if is_gentle || node.rng.u8(..4) > 0 { node.rng.choice(harmless) } else { node.rng.choice(harmful) }?;
        node.run_slowly(1..4).await;
        match fault {
            Fault::RestartOnePublisher => self.publishers[node.rng.usize(..2)] = None,
            Fault::RestartBothPublishers => self.publishers = [None, None],
            Fault::Outage | Fault::Expire | Fault::LoseDisk => self.switch_log(node),
        }
        node.run_slowly(0..20).await;
        match fault {
            Fault::RestartOnePublisher | Fault::RestartBothPublishers => self.start_publishers(node),
            Fault::Outage => self.switch_log(node),
            Fault::Expire | Fault::LoseDisk => {
                if let Fault::Expire = fault {
                    self.log.expire()
                } else {
                    self.log.lose_disk()
                }
                // If both publishers have no books just now, a new log begins only when one has them again.
                node.model.damage().removed_through = u64::MAX;
                self.switch_log(node);
                node.run_full(2);
                while self.log.last().await.unwrap().is_none() {
                    sleep_ms(100).await;
                    node.run_full(1);
                }
                node.remove_past();
            }
        }
        Some(format!("{fault:?}"))
    }
}

impl InMemory {
    fn switch_log(&self, node: &FaultyNode) {
        node.model.damage().outage_changes += 1;
        self.log.stop_or_start();
    }

    /// Those that are not running.
    fn start_publishers(&mut self, node: &mut FaultyNode) {
        for (publisher, folder) in self.publishers.iter_mut().zip(self.folders).filter(|(it, _)| it.is_none()) {
            let (log, retention, source) = (self.log.clone(), self.retention, node_source(node, folder));
            let mut pace = Pace::new(node.rng.fork(), &node.written);
            let publish = async move {
                let mut publisher =
                    Publisher::connect(async || Ok(log.clone()), retention, source, Arc::default()).await;
                loop {
                    let (mut turns, mut is_idle) = (pace.rng.usize(1..60), false);
                    while turns > 0 && !is_idle {
                        (turns, is_idle) = (turns - 1, publisher.turn().await.unwrap());
                    }
                    if pace.rng.u8(..20) == 0 {
                        sleep_ms(pace.rng.u64(..40)).await;
                    }
                    pace.rest(is_idle).await;
                }
            };
            *publisher = Some(AbortOnDropHandle::new(spawn_local(publish)));
        }
    }
}
