//! One seed: a node, two gateways of which one starts late, and some clients.

use std::cell::RefCell;
use std::pin::pin;
use std::rc::Rc;

use fastrand::Rng;
use futures_util::future::join_all;
use hypergate_simulator::Layout;
use tokio_util::sync::CancellationToken;

use super::client::{self, Shared};
use super::tally::Tally;
use super::target::Target;
use crate::faults::stage::{Answer, Fault, FaultyNode, Kind};
use crate::harness::PATIENCE;

/// Enough for a client that reads nothing to outgrow its queue.
const FLOOD_STATUSES: usize = 160;

/// The test itself was held up, and the run proves nothing.
pub struct Overslept;

struct Scenario<'a, G> {
    node: FaultyNode,
    gateways: Vec<Rc<G>>,
    has_changed_layout: bool,
    shared: &'a Shared<'a, G>,
}

pub async fn play<G: Target>(seed: u64, tally: &Tally) -> Result<(), Overslept> {
    let mut rng = Rng::with_seed(!seed);
    let (layout, is_gentle) = (rng.choice(Layout::ALL).unwrap(), rng.u8(..4) == 0);
    let is_flooded = G::HAS_QUEUES && seed % 12 == 11;
    let node = FaultyNode::with_load(layout, seed, if is_flooded { FLOOD_STATUSES } else { 0 }).await;
    let (model, gateways, ending) = (node.model.clone(), RefCell::default(), CancellationToken::new());
    let shared = Shared::<G> { model, gateways, goal: u64::MAX.into(), ending, is_gentle, is_flooded, tally };
    let mut scenario = Scenario { node, gateways: Vec::new(), has_changed_layout: false, shared: &shared };
    scenario.launch().await;

    let kinds = Kind::ALL.into_iter().chain([Kind::L4, Kind::L2Diff]);
    let mut clients = pin!(join_all(kinds.map(|kind| client::run(kind, rng.fork(), &shared))));
    tokio::select! {
        biased;
        outcome = scenario.misbehave() => outcome?,
        _ = &mut clients => unreachable!("the clients have no goal yet"),
    }
    shared.goal.set(scenario.node.height() + 1);
    shared.ending.cancel();
    tokio::time::timeout(PATIENCE, scenario.node.run_during(clients)).await.expect("a client was left behind");

    let recoveries = scenario.node.info.asked().len().saturating_sub(scenario.gateways.len());
    assert!(!is_gentle || recoveries == 0, "faults that lose nothing cost {recoveries} snapshots");
    tally.add("recoveries", recoveries);
    Ok(())
}

impl<G: Target> Scenario<'_, G> {
    async fn launch(&mut self) {
        let gateway = Rc::new(G::launch(&self.node).await);
        self.shared.gateways.borrow_mut().push(gateway.clone());
        self.gateways.push(gateway);
    }

    async fn misbehave(&mut self) -> Result<(), Overslept> {
        let second_start = self.node.rng.usize(..4);
        for step in 0..self.node.rng.usize(4..10) {
            if step == second_start {
                self.launch().await;
            }
            if !self.shared.is_gentle && self.node.rng.u8(..4) == 0 {
                self.spoil_a_snapshot();
            }
            let fault = self.pick_fault().await;
            self.has_changed_layout |= fault == Fault::ChangeLayout;
            self.node.suffer(fault).await;
            if self.node.overslept {
                return Err(Overslept);
            }
            self.shared.tally.add(format_args!("fault {fault:?}"), 1);
            for _ in 0..self.node.rng.usize(..4) {
                self.node.run(1);
                self.node.hesitate().await;
            }
            // Mostly the gateways get over one fault before the next, or clients would see little but snapshots.
            if self.node.rng.u8(..4) > 0 {
                self.node.wait_for(&self.gateways).await;
            }
        }
        Ok(())
    }

    fn spoil_a_snapshot(&mut self) {
        let rng = &mut self.node.rng;
        let (behind, slow) = (Answer::Behind(rng.usize(1..30)), Answer::Slow(rng.u64(1..150)));
        self.node.info.script(rng.choice([behind, slow, Answer::Refused, Answer::Unwritten, Answer::Truncated]));
    }

    async fn pick_fault(&mut self) -> Fault {
        let rng = &mut self.node.rng;
        let fault = match rng.u8(..4) {
            0 if !self.shared.is_gentle => rng.choice(Fault::HARMFUL),
            1 if !self.shared.is_gentle => rng.choice(Fault::UNSETTLING),
            _ => rng.choice(Fault::HARMLESS),
        };
        let is_streaming = self.node.layout == Layout::Streaming;
        // These are the faults that no reader could detect. docs/reliability.md lists them.
        match fault.unwrap() {
            // A few blocks that vanish between two `streaming` files look like empty ones.
            Fault::Replace | Fault::Truncate if is_streaming && !self.node.is_in_first_hour() => Fault::Prune,
            Fault::ChangeLayout if self.has_changed_layout => Fault::Restart,
            // A gateway cannot judge the diffs that it replays from before its first snapshot.
            Fault::UnknownOrder if self.gateways.len() < 2 => Fault::CrashAndSkip,
            Fault::UnknownOrder => {
                self.node.wait_for(&self.gateways).await;
                Fault::UnknownOrder
            }
            fault => fault,
        }
    }
}
