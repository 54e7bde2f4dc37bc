//! What a seed's clients know of the scenario.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use fastrand::Rng;
use hypergate_channels::status::OnGap;
use tokio_util::sync::CancellationToken;

use super::connection::{Connection, DROPPED, GOING_AWAY};
use super::deployment::Connects;
use super::sabotage::Sabotage;
use super::tally::Tally;
use crate::faults::stage::{Model, sleep_ms};

pub struct Shared<'a, G> {
    pub model: Model,
    pub gateways: RefCell<Vec<Rc<G>>>,
    /// A client is done at this height.
    pub goal: Cell<u64>,
    /// Cancelled when the faults are over.
    pub ending: CancellationToken,
    pub has_restarted: Cell<bool>,
    /// A gateway cannot judge the diffs from before its first snapshot, so no book is resumed across a wrong one there.
    pub least_book_resume: Cell<u64>,
    pub is_flooded: bool,
    pub sabotage: Option<Sabotage>,
    pub tally: &'a Tally,
}

impl<G: Connects> Shared<'_, G> {
    /// To any gateway, after a while.
    pub async fn connect(&self, on_gap: OnGap, rng: &mut Rng) -> Connection {
        loop {
            sleep_ms(rng.u64(1..30)).await;
            let gateway = rng.choice(self.gateways.borrow().clone()).unwrap();
            if let Some(connection) = gateway.connect(on_gap).await {
                return connection;
            }
        }
    }

    /// `has_cause` is for any close but that of a gateway which stops.
    pub fn note_close(&self, code: u16, has_cause: bool) {
        let has_stopped = matches!(code, GOING_AWAY | DROPPED) && self.has_restarted.get();
        assert!(has_cause || has_stopped, "a client was closed with {code} for no cause");
        self.tally.add(format_args!("closes with {code}"), 1);
    }
}
