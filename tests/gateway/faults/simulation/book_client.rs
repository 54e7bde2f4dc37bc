//! A client of one book, which comes and goes between the gateways and does not always keep up.

use fastrand::Rng;
use hypergate_channels::status::OnGap;

use super::connection::{REPLAY_FAILED, SLOW_READER};
use super::deployment::Connects;
use super::shared::Shared;
use crate::faults::stage::{COINS, Kind, Replica, sleep_ms};

pub async fn run(kind: Kind, mut rng: Rng, shared: &Shared<'_, impl Connects>) {
    let mut replica = Replica::new(kind, rng.choice(COINS).unwrap(), rng.bool());
    let mut falls_asleep = rng.u8(..6) == 0 || shared.is_flooded && kind == Kind::L4 && rng.bool();
    let mut messages = 0;
    while replica.height < shared.goal.get() {
        let mut connection = shared.connect(OnGap::Keep, &mut rng).await;
        let resumes = rng.u8(..4) > 0 && replica.height >= shared.least_book_resume.get();
        connection.subscribe(replica.subscription(resumes)).await;
        let stay = if falls_asleep || rng.u8(..10) == 0 { usize::MAX } else { rng.usize(3..17) };
        // Once the faults are over it stays, or a busy machine could make blocks faster than it resumes.
        for turn in (1..).take_while(|&turn| turn < stay || shared.ending.is_cancelled()) {
            match connection.next().await {
                Ok(message) if turn == 1 => {
                    assert_eq!(message["channel"], "subscriptionResponse", "{message}");
                    continue;
                }
                Ok(message) => replica.take(&message, &shared.model),
                Err(code) => {
                    let is_slow = code == SLOW_READER && shared.is_flooded && kind == Kind::L4;
                    shared.note_close(code, is_slow || code == REPLAY_FAILED && shared.model.damage().is_any());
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
    for (what, times) in counts {
        shared.tally.add(format_args!("{kind:?} {what}"), times);
    }
}
