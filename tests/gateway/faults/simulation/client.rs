//! A client that comes and goes between the gateways, and does not always keep up.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use fastrand::Rng;
use tokio_util::sync::CancellationToken;

use super::tally::Tally;
use super::target::{Subscribed, Target};
use crate::faults::stage::{COINS, Kind, Model, Replica, sleep_ms};

const SLOW_READER: u16 = 4001;
const REPLAY_FAILED: u16 = 4006;

pub struct Shared<'a, G> {
    pub model: Model,
    pub gateways: RefCell<Vec<Rc<G>>>,
    /// A client is done at this height.
    pub goal: Cell<u64>,
    /// Cancelled when the faults are over.
    pub ending: CancellationToken,
    /// Whether no fault loses anything.
    pub is_gentle: bool,
    pub is_flooded: bool,
    pub tally: &'a Tally,
}

pub async fn run(kind: Kind, mut rng: Rng, shared: &Shared<'_, impl Target>) {
    let mut replica = Replica::new(kind, rng.choice(COINS).unwrap(), rng.bool());
    let mut falls_asleep = rng.u8(..6) == 0 || shared.is_flooded && kind == Kind::L4 && rng.bool();
    let mut messages = 0;
    while replica.height < shared.goal.get() {
        sleep_ms(rng.u64(..30)).await;
        let gateway = rng.choice(shared.gateways.borrow().clone()).unwrap();
        let Some(mut client) = gateway.subscribe(replica.subscription(rng.u8(..4) > 0)).await else { continue };
        let stay = if falls_asleep || rng.u8(..10) == 0 { usize::MAX } else { rng.usize(2..16) };
        // Once the faults are over it stays, or a busy machine could make blocks faster than it resumes.
        for _ in (1..).take_while(|&turn| turn < stay || shared.ending.is_cancelled()) {
            match client.next_text().await {
                Ok(text) => replica.take(&serde_json::from_str(&text).unwrap(), &shared.model),
                Err(code) => {
                    note_close(code, kind, shared);
                    break;
                }
            }
            messages += 1;
            if replica.height >= shared.goal.get() {
                break;
            } else if std::mem::take(&mut falls_asleep) {
                shared.ending.cancelled().await;
            } else if rng.u8(..20) == 0 {
                sleep_ms(rng.u64(..50)).await;
            }
        }
    }
    let Replica { snapshots, resumes, checksums, .. } = replica;
    let counts = [("messages", messages), ("snapshots", snapshots), ("resumes", resumes), ("checksums", checksums)];
    for (what, times) in counts.into_iter().filter(|&(_, times)| times > 0) {
        shared.tally.add(format_args!("{kind:?} {what}"), times);
    }
}

/// No fault of the node's costs a connection, but for one that pulls the files from under a replay.
fn note_close(code: u16, kind: Kind, shared: &Shared<impl Target>) {
    let is_fair = match code {
        SLOW_READER => shared.is_flooded && kind == Kind::L4,
        REPLAY_FAILED => !shared.is_gentle,
        _ => false,
    };
    assert!(is_fair, "a {kind:?} client was closed with {code}");
    shared.tally.add(format_args!("closes with {code}"), 1);
}
