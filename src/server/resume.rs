//! Decides whether a client can resume. Finding a hole later, in mid-replay, would cost it its connection.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hypergate_core::{Height, Past, Stream};

use crate::engine::EngineHandle;
use crate::fairness::{Share, Workers};

/// Above mainnet's pace. It turns the window into a number of blocks that a client may be ahead of us.
const BLOCKS_PER_SECOND: u64 = 20;

/// Whether every block since `after` is within the window and still to be had.
pub async fn is_possible(
    engine: &EngineHandle,
    (workers, share): (&Workers, &Arc<Share>),
    stream: Stream,
    after: Height,
    window: Duration,
) -> bool {
    let health = engine.health();
    let now = health.stamp;
    if let Some(lead) = after.checked_sub(now.height) {
        return lead <= window.as_secs().saturating_mul(BLOCKS_PER_SECOND);
    }
    let oldest = now.time.saturating_sub(window.as_millis().try_into().unwrap_or(u64::MAX));
    // Also for fills: in `streaming`, only the books' streams can show that blocks were lost.
    let blocks = engine.history.blocks(after, now.height);
    let blocks = blocks.map(move |block| block.is_ok_and(|block| block.stamp.time >= oldest));
    let fills: Past<_> = match stream {
        Stream::Fills => engine.history.fills(after, health.fills_height.unwrap_or(after)),
        _ => Box::new(std::iter::empty()),
    };
    let mut checks = blocks.chain(fills.map(|batch| batch.is_ok()));

    // A window can be hundreds of megabytes, and other clients' snapshots wait for the same workers.
    loop {
        let turn = workers.run(share, move || {
            let began = Instant::now();
            while began.elapsed() < Workers::TURN {
                match checks.next() {
                    Some(true) => {}
                    last => return Err(last.is_none()),
                }
            }
            Ok(checks)
        });
        match turn.await {
            Ok(rest) => checks = rest,
            Err(all_passed) => return all_passed,
        }
    }
}
