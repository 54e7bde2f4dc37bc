//! One seed: a node, two gateways of which one starts late, and some clients.

use std::pin::pin;
use std::rc::Rc;

use fastrand::Rng;
use futures_util::future::{join_all, join4};
use hypergate_simulator::Layout;

use super::deployment::Deployment;
use super::sabotage::Sabotage;
use super::shared::Shared;
use super::tally::Tally;
use super::{book_client, early_client, event_client, queue_client};
use crate::faults::stage::{Answer, Fault, FaultyNode, Feed, Form, Kind};
use crate::harness::PATIENCE;

/// Enough for a client that reads nothing to outgrow its queue.
const FLOOD_STATUSES: usize = 160;

/// Each client of events has these subscriptions on one connection.
const EVENT_CLIENTS: [&[Form]; 4] = [
    &[Form::AllFills, Form::Positions],
    &[Form::WalletOrders],
    &[Form::Trades, Form::UserFills],
    &[Form::UserOrders, Form::WalletFills],
];

/// The test itself was held up, and the run proves nothing.
pub struct Overslept;

struct Scenario<'a, D: Deployment> {
    deployment: D,
    node: FaultyNode,
    /// Whether no fault loses anything.
    is_gentle: bool,
    suffered: Vec<Fault>,
    /// The last block with a wrong diff.
    misfit: u64,
    shared: &'a Shared<'a, D::Gateway>,
}

pub async fn play<D: Deployment>(seed: u64, sabotage: Option<Sabotage>, tally: &Tally) -> Result<(), Overslept> {
    let mut rng = Rng::with_seed(!seed);
    let (layout, is_gentle) = (rng.choice(Layout::ALL).unwrap(), rng.u8(..4) == 0);
    let is_flooded = D::HAS_QUEUES && seed % 12 == 11;
    let mut node = FaultyNode::with_load(layout, seed, if is_flooded { FLOOD_STATUSES } else { 0 }).await;
    if layout == Layout::Streaming && rng.bool() {
        node.use_marks();
        tally.add("seeds with marks", 1);
    }
    let (gateways, ending, has_restarted, least_book_resume) = Default::default();
    let (model, goal) = (node.model.clone(), u64::MAX.into());
    let shared =
        Shared { model, gateways, goal, ending, has_restarted, least_book_resume, is_flooded, sabotage, tally };
    let deployment = D::start(&mut node).await;
    let mut scenario = Scenario { deployment, node, is_gentle, suffered: Vec::new(), misfit: 0, shared: &shared };
    scenario.launch(0).await;
    scenario.pass_first_snapshots().await;

    let kinds = Kind::ALL.into_iter().chain([Kind::L4, Kind::L2Diff]);
    let book_clients = join_all(kinds.map(|kind| book_client::run(kind, rng.fork(), &shared)));
    let event_clients = join_all(EVENT_CLIENTS.map(|forms| {
        let feeds = forms.iter().map(|&form| Feed::pick(form, &shared.model, &mut rng)).collect();
        event_client::run(feeds, scenario.node.height(), rng.fork(), &shared)
    }));
    let early_clients = join_all(["l4Book", "l2BookDiff"].map(|kind| early_client::run(kind, rng.fork(), &shared)));
    let maker = queue_client::run(rng.fork(), &shared);
    let mut clients = pin!(join4(book_clients, event_clients, early_clients, maker));
    tokio::select! {
        biased;
        outcome = scenario.misbehave() => outcome?,
        _ = &mut clients => unreachable!("the clients have no goal yet"),
    }
    shared.goal.set(scenario.node.height() + 1);
    shared.ending.cancel();
    tokio::time::timeout(PATIENCE, scenario.node.run_during(clients)).await.expect("a client was left behind");

    let recoveries = scenario.node.info.asked().len().saturating_sub(scenario.node.readers);
    assert!(!is_gentle || recoveries == 0, "faults that lose nothing cost {recoveries} snapshots");
    tally.add("recoveries", recoveries);
    Ok(())
}

impl<D: Deployment> Scenario<'_, D> {
    /// Starts the gateway with this number, in place of any that runs.
    async fn launch(&mut self, number: usize) {
        let gateway = Rc::new(self.deployment.launch(&mut self.node).await);
        self.shared.least_book_resume.set(self.misfit);
        let mut gateways = self.shared.gateways.borrow_mut();
        if let Some(running) = gateways.get_mut(number) { *running = gateway } else { gateways.push(gateway) }
    }

    async fn wait_for_gateways(&mut self) {
        let gateways = self.shared.gateways.borrow().clone();
        self.node.wait_for(&gateways).await;
    }

    /// A gateway that is starting takes its snapshot during the first wait.
    async fn pass_first_snapshots(&mut self) {
        for _ in 0..2 {
            self.wait_for_gateways().await;
        }
    }

    async fn misbehave(&mut self) -> Result<(), Overslept> {
        let second_start = self.node.rng.usize(..4);
        for step in 0..self.node.rng.usize(4..10) {
            if step == second_start {
                self.launch(1).await;
            } else if self.node.rng.u8(..8) == 0 {
                self.restart_a_gateway().await;
            }
            if self.node.rng.u8(..3) == 0
                && let Some(fault) = self.deployment.disturb(&mut self.node, self.is_gentle).await
            {
                self.note(fault);
            }
            if !self.is_gentle && self.node.rng.u8(..4) == 0 {
                self.spoil_a_snapshot();
            }
            self.suffer_a_fault().await;
            if self.node.overslept {
                return Err(Overslept);
            }
            self.node.run_slowly(0..4).await;
            // Mostly the gateways get over one fault before the next, or clients would see little but snapshots.
            if self.node.rng.u8(..4) > 0 {
                self.wait_for_gateways().await;
            }
        }
        Ok(())
    }

    fn note(&self, fault: String) {
        tracing::debug!(height = self.node.height(), layout = self.node.layout.name(), "{fault} is over");
        self.shared.tally.add(format_args!("fault {fault}"), 1);
    }

    async fn restart_a_gateway(&mut self) {
        self.shared.has_restarted.set(true);
        let number = self.node.rng.usize(..self.shared.gateways.borrow().len());
        self.launch(number).await;
        self.note("RestartGateway".into());
    }

    fn spoil_a_snapshot(&mut self) {
        let rng = &mut self.node.rng;
        let (behind, slow) = (Answer::Behind(rng.usize(1..30)), Answer::Slow(rng.u64(1..150)));
        self.node.info.script(rng.choice([behind, slow, Answer::Refused, Answer::Unwritten, Answer::Truncated]));
    }

    async fn suffer_a_fault(&mut self) {
        let fault = self.pick_fault();
        // A gateway that starts during these cannot judge the blocks from before its first snapshot.
        if matches!(fault, Fault::UnknownOrder | Fault::LateHour) {
            self.pass_first_snapshots().await;
        }
        self.node.suffer(fault).await;
        self.suffered.push(fault);
        self.misfit = if fault == Fault::UnknownOrder { self.node.height() } else { self.misfit };
        self.note(format!("{fault:?}"));
    }

    fn pick_fault(&mut self) -> Fault {
        let rng = &mut self.node.rng;
        let fault = match rng.u8(..6) {
            0 if !self.is_gentle => rng.choice(Fault::HARMFUL),
            1 if !self.is_gentle => rng.choice(Fault::UNSETTLING),
            2 if !self.is_gentle => rng.choice(Fault::LOSSY),
            _ => rng.choice(Fault::HARMLESS),
        };
        let is_streaming = self.node.layout == Layout::Streaming;
        let has_jumped = self.suffered.contains(&Fault::ClockJump);
        // These are the faults that no reader could detect. docs/reliability.md lists them.
        match fault.unwrap() {
            // A few blocks that vanish between two `streaming` files look like empty ones.
            Fault::Prune | Fault::Replace | Fault::Truncate if is_streaming && has_jumped => Fault::Restart,
            Fault::Replace | Fault::Truncate if is_streaming && !self.node.is_in_first_hour() => Fault::Prune,
            Fault::ChangeLayout if self.suffered.contains(&Fault::ChangeLayout) => Fault::Restart,
            // Fills that are missing or late look like a quiet market there.
            Fault::LoseFills if is_streaming => Fault::MalformedEvent,
            Fault::StallFills if is_streaming => Fault::Stall,
            fault => fault,
        }
    }
}
